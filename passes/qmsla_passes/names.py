"""Names that the init stage needs before it knows whether to import the compiler."""

REPORT = "qmsla_steering"  # in the property set

# Operations that hold no control worth steering. CX and its like cost one two-qubit gate as it is.
_PLAIN = """id x y z h s sdg t tdg sx sxdg p r rx ry rz u u1 u2 u3 global_phase cx cy cz ch ecr dcx
swap iswap rxx ryy rzz rzx xx_plus_yy xx_minus_yy rccx rcccx unitary measure reset barrier delay"""
PLAIN = frozenset(_PLAIN.split())
