"""Five ways to measure Tr f(A), for the centred matrix B.

moments   Σ cₖ·Tr(Bᵏ). Each degree multiplies the scale by about ‖B‖_F.
product   c·Tr((A − r₁I) ⋯ (A − r_d·I)), in one program.
walk      Σ cₖ·Tr Tₖ(B/α), each at scale n whatever k, in far deeper circuits.
mirror    The walk, with each even moment from a circuit of half the depth and no test qubit.
fourier   Σ cₖ·Tr exp(−iBtₖ) for a Pauli sum, by product formulas, with no flag qubits.
"""

from qmsla_qir.estimate.spectral.routes.fourier import Fourier
from qmsla_qir.estimate.spectral.routes.powers import Powers, Roots
from qmsla_qir.estimate.spectral.routes.walks import Mirror, Walk

ROUTES = {route.name: route for route in (Powers, Roots, Walk, Mirror, Fourier)}
