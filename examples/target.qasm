// Three layers of rotations and CZ gates on a line of 40 qubits, the same as state.qasm at theta = 0.6.
OPENQASM 3.0;
include "stdgates.inc";
qubit[40] q;
for int layer in [1:3] {
  ry(0.6) q;
  rz(0.4) q;
  cz q[0], q[1]; cz q[2], q[3]; cz q[4], q[5]; cz q[6], q[7]; cz q[8], q[9];
  cz q[10], q[11]; cz q[12], q[13]; cz q[14], q[15]; cz q[16], q[17]; cz q[18], q[19];
  cz q[20], q[21]; cz q[22], q[23]; cz q[24], q[25]; cz q[26], q[27]; cz q[28], q[29];
  cz q[30], q[31]; cz q[32], q[33]; cz q[34], q[35]; cz q[36], q[37]; cz q[38], q[39];
  cz q[1], q[2]; cz q[3], q[4]; cz q[5], q[6]; cz q[7], q[8]; cz q[9], q[10];
  cz q[11], q[12]; cz q[13], q[14]; cz q[15], q[16]; cz q[17], q[18]; cz q[19], q[20];
  cz q[21], q[22]; cz q[23], q[24]; cz q[25], q[26]; cz q[27], q[28]; cz q[29], q[30];
  cz q[31], q[32]; cz q[33], q[34]; cz q[35], q[36]; cz q[37], q[38];
}
