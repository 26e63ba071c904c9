// Package exchange is the protocol between two replicas: syncs, calls, and the
// messages that bring a member in. It runs over any duplex stream, a pipe between
// two files as well as a network connection, and leaves it to its caller to know
// who is at the other end. It is not offered for import.
package exchange
