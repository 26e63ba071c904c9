// Package replicated is the state that replicas share: tuples, their
// registers, version vectors, merge, and deltas. It knows nothing of the
// application's schema. It is not offered for import.
package replicated
