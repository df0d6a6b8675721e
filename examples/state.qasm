// A state of 40 qubits: three layers of rotations and CZ gates on a line.
OPENQASM 3.0;
include "stdgates.inc";
qubit[40] q;
for int layer in [1:3] {
  for int i in [0:39] { ry(0.3 + 0.1 * layer + 0.01 * i) q[i]; rz(0.4 * layer) q[i]; }
  for int i in [0:2:38] { cz q[i], q[i + 1]; }
  for int i in [1:2:37] { cz q[i], q[i + 1]; }
}
