// Package p2p brings replicas together over libp2p: it dials, serves, keeps a
// link to each member, finds members on the LAN and relays for them. What they
// say to each other is in package exchange, and who they are is in package member.
// None of the three knows anything of SQL. It is not offered for import.
package p2p
