// Package stories has the tests of the whole engine: scenarios, random
// histories, faults and scale. It has no other code, and is not offered for import.
package stories
