package p2p

import (
	"go/build"
	"strings"
	"testing"
)

// TestProtocolAndMembershipNeedNoNetwork keeps both fit for another transport.
func TestProtocolAndMembershipNeedNoNetwork(t *testing.T) {
	const keysAndIDs = "github.com/libp2p/go-libp2p/core/"
	for _, folder := range []string{"exchange", "member", "internal/codec", "internal/refusal"} {
		pkg, err := build.ImportDir(folder, 0)
		check(t, err)
		for _, path := range pkg.Imports {
			if folder == "member" && (path == keysAndIDs+"crypto" || path == keysAndIDs+"peer") {
				continue
			}
			if strings.Contains(path, "p2p") && !strings.Contains(path, "/synql/p2p/internal/") {
				t.Errorf("%s imports %s", folder, path)
			}
		}
	}
}
