"""The gates that Braket and pytket write beyond the standard ones, each with its vendor's phase."""

from __future__ import annotations

import re

# Each line is a definition, without the word `gate`. `tk2` is exp(−i(a·XX + b·YY + c·ZZ)/2).
_BOTH = """
cv p,q { csx p,q; }
tk2(a,b,c) p,q { rz(pi/2) q; cx q,p; rz(c+pi/2) p; ry(a+pi/2) q; cx p,q; ry(-b-pi/2) q; cx q,p;
  rz(-pi/2) p; gphase(pi/4); }
"""
_BRAKET = """
i p { }
si p { sdg p; }
ti p { tdg p; }
v p { sx p; }
vi p { sxdg p; }
cnot p,q { cx p,q; }
ccnot p,q,r { ccx p,q,r; }
phaseshift(a) q { p(a) q; }
cphaseshift(a) q,r { cp(a) q,r; }
cphaseshift00(a) q,r { x q; x r; cp(a) q,r; x q; x r; }
cphaseshift01(a) q,r { x q; cp(a) q,r; x q; }
cphaseshift10(a) q,r { x r; cp(a) q,r; x r; }
xx(a) p,q { rxx(a) p,q; }
yy(a) p,q { ryy(a) p,q; }
zz(a) p,q { rzz(a) p,q; }
xy(a) p,q { xx_plus_yy(-a,0) p,q; }
pswap(a) p,q { tk2(pi/2,pi/2,pi/2+a) p,q; gphase(pi/4+a/2); }
prx(a,b) p { r(a,b) p; }
gpi(a) p { r(pi,a) p; gphase(pi/2); }
gpi2(a) p { r(pi/2,a) p; }
ms(a,b,c) p,q { rz(-a) p; rz(-b) q; rxx(c) p,q; rz(a) p; rz(b) q; }
"""
_PYTKET = """
Rz(a) p { rz(a) p; }
U1q(a,b) p { r(a,b) p; }
ZZ p,q { rzz(pi/2) p,q; }
RZZ(a) p,q { rzz(a) p,q; }
Rxxyyzz(a,b,c) p,q { tk2(a,b,c) p,q; }
v p { rx(pi/2) p; }
vdg p { rx(-pi/2) p; }
cv p,q { crx(pi/2) p,q; }
cvdg p,q { crx(-pi/2) p,q; }
csxdg p,q { inv @ csx p,q; }
bridge p,q,r { cx p,r; }
zzmax p,q { rzz(pi/2) p,q; }
yyphase(a) p,q { ryy(a) p,q; }
xxphase3(a) p,q,r { rxx(a) p,q; rxx(a) q,r; rxx(a) p,r; }
iswap(a) p,q { xx_plus_yy(-a,0) p,q; }
iswapmax p,q { xx_plus_yy(-pi,0) p,q; }
phasediswap(a,b) p,q { xx_plus_yy(-b,2*a) p,q; }
eswap(a) p,q { tk2(a/2,a/2,a/2) p,q; gphase(-a/4); }
fsim(a,b) p,q { tk2(a,a,b/2) p,q; rz(-b/2) p; rz(-b/2) q; gphase(-b/4); }
"""
# Quantinuum's library, or a definition whose qubits are named as pytket names them.
PYTKET_MARK = re.compile(r"hqslib1(?:_dev)?\.inc|\bgate (\w+) (?:\([^()]*\) )?\1q0\b")


def definitions(text: str) -> dict[str, str]:
    """Return the definitions that a file may rely on. `v`, `cv` and `iswap` differ by vendor."""
    lines = _BOTH + (_PYTKET if PYTKET_MARK.search(text) else _BRAKET)
    return {found[1]: f"gate {found[0]}" for found in re.finditer(r"(\w+)[^{]*\{[^}]*\}", lines)}
