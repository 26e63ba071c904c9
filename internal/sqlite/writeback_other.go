//go:build !linux

package sqlite

// writeBack needs a call that only Linux has.
func (c *Conn) writeBack() (stop func()) { return func() {} }
