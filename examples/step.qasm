// One step of a kicked Ising chain on 20 qubits.
OPENQASM 3.0;
include "stdgates.inc";
gate rzz(theta) a, b { cx a, b; rz(theta) b; cx a, b; }
qubit[20] q;
rx(0.6) q;
for int i in [0:2:18] { rzz(0.5) q[i], q[i + 1]; }
for int i in [1:2:17] { rzz(0.5) q[i], q[i + 1]; }
