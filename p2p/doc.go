// Package p2p brings replicas together: the exchange protocol, which runs over
// a pipe between two files as over a libp2p stream, and identity, membership,
// discovery and relay. It knows nothing of SQL. It is not offered for import.
package p2p
