package antidote

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/replicated"
)

type tokenBody struct {
	Database []byte             `cbor:"1,keyasint"`
	Version  replicated.Version `cbor:"2,keyasint"`
}

const (
	tokenPrefix = "synql-token-"
	maxToken    = 1 << 22 // above the version of as many writers as a database can have
)

// tokenEncoding sorts keys, so that equal versions give equal tokens.
var tokenEncoding, _ = cbor.CoreDetEncOptions().EncMode()

func checksum(data []byte) string { return fmt.Sprintf("%08x", crc32.ChecksumIEEE(data)) }

func (m *Manager) token(version replicated.Version) (string, error) {
	id := m.file.DatabaseID()
	data, err := tokenEncoding.Marshal(tokenBody{id[:], version})
	return tokenPrefix + base64.RawURLEncoding.EncodeToString(data) + "." + checksum(data), err
}

func (m *Manager) parseToken(token string) (replicated.Version, error) {
	encoded, prefixed := strings.CutPrefix(strings.TrimSpace(token), tokenPrefix)
	encoded, sum, _ := strings.Cut(encoded, ".")
	var body tokenBody
	data, err := base64.RawURLEncoding.DecodeString(encoded[:min(len(encoded), maxToken)])
	if !prefixed || err != nil || sum != checksum(data) || cbor.Unmarshal(data, &body) != nil {
		return nil, errors.New("that is no token, or not all of one")
	}
	if id := m.file.DatabaseID(); string(body.Database) != string(id[:]) {
		return nil, fmt.Errorf("the token: %w", exchange.ErrOtherDatabase)
	}
	return body.Version, nil
}

// Token returns a token for all that the replica has.
func (m *Manager) Token(ctx context.Context) (string, error) {
	version, err := m.file.Version(ctx)
	if err != nil {
		return "", err
	}
	return m.token(version)
}

// Await returns once the replica has a token's changes. It looks at least once, even if ctx has run out.
func (m *Manager) Await(ctx context.Context, token string) error {
	if token == "" {
		return nil
	}
	version, err := m.parseToken(token)
	if err != nil {
		return err
	}
	watching, cancel := context.WithCancel(ctx)
	defer cancel()
	var changes <-chan struct{}
	for {
		if want, err := m.file.Want(m.life, version); err != nil || want.Covers(version) {
			return err
		}
		if changes == nil { // look again, for what came before the watch
			changes = m.file.Changes(watching)
			continue
		}
		select {
		case <-changes:
		case <-m.life.Done():
		case <-ctx.Done():
		}
		if err := ctx.Err(); err != nil {
			return fmt.Errorf("this replica does not have the token's changes yet (%w); sync it, or %w", err, ErrRetry)
		}
	}
}
