// Package member says who belongs to a database: keys, signed admissions and
// revocations, the roster that follows from them, invitations, and what was last
// heard of each member. It uses libp2p's keys, ids and addresses, but opens no
// connection. It is not offered for import.
package member
