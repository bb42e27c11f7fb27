OPENQASM 2.0;
// Five qubits with no symmetry, a gate of the file's own, and long-range gates.
include "qelib1.inc";
gate twist(angle) a, b { ry(angle) a; cx a, b; rz(angle / 3) b; }
qreg q[5];
h q[0];
twist(0.7) q[0], q[3];
twist(1.9) q[4], q[1];
swap q[3], q[1];
ccx q[3], q[0], q[2];
rzz(0.4) q[2], q[4];
