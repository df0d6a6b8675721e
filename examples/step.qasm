// One step of a kicked Ising chain on 20 qubits.
OPENQASM 3.0;
include "stdgates.inc";
gate rzz(theta) a, b { cx a, b; rz(theta) b; cx a, b; }
qubit[20] q;
rx(0.6) q;
rzz(0.5) q[0], q[1]; rzz(0.5) q[2], q[3]; rzz(0.5) q[4], q[5]; rzz(0.5) q[6], q[7];
rzz(0.5) q[8], q[9]; rzz(0.5) q[10], q[11]; rzz(0.5) q[12], q[13]; rzz(0.5) q[14], q[15];
rzz(0.5) q[16], q[17]; rzz(0.5) q[18], q[19]; rzz(0.5) q[1], q[2]; rzz(0.5) q[3], q[4];
rzz(0.5) q[5], q[6]; rzz(0.5) q[7], q[8]; rzz(0.5) q[9], q[10]; rzz(0.5) q[11], q[12];
rzz(0.5) q[13], q[14]; rzz(0.5) q[15], q[16]; rzz(0.5) q[17], q[18];
