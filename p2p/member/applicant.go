package member

import (
	"context"
	"errors"
	"os"
	"path/filepath"
)

// Applicant is the key under which an invitation is used. It outlives a failed
// attempt, because the invitation may by then have admitted this key and no other.
type Applicant struct {
	*Key
	file string
	lock FileLock
}

// Apply returns the applicant for an invitation, and waits while another process has it.
func (ring Keyring) Apply(ctx context.Context, i *Invitation) (*Applicant, error) {
	file := filepath.Join(string(ring), "joining-"+secretName(i.Secret)[:32])
	lock, err := Lock(ctx, filepath.Join(string(ring), "joining.lock"))
	if err != nil {
		return nil, err
	}
	key, err := ring.readKey(file)
	if errors.Is(err, ErrNoKey) {
		key = NewKey()
		key.keyring, err = ring, key.write(file)
	}
	if err != nil {
		lock.Release()
		return nil, err
	}
	return &Applicant{Key: key, file: file, lock: lock}, nil
}

// Finish ends an attempt that had this outcome.
func (a *Applicant) Finish(outcome error) error {
	defer a.lock.Release()
	if outcome == nil || errors.Is(outcome, ErrInvitation) || errors.Is(outcome, ErrRevoked) {
		return errors.Join(outcome, os.Remove(a.file))
	}
	return outcome
}
