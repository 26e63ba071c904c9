package folder

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

var database = replicated.DatabaseID{1}

// keyOf returns the same key in every process, so that the fuzzer's inputs stay valid.
func keyOf(seed byte) *member.Key {
	return (&member.Invitation{Secret: bytes.Repeat([]byte{seed}, 32)}).Guest()
}

var (
	author, reader = keyOf(1), keyOf(2)
	stem           = "changes-" + tag(database, author.ID()) + "-0123456789abcdef"
	sample         = header{Stem: stem, To: replicated.Version{7: {{Seal: 1}}}, Records: [][]byte{{1}}}
)

func textOf(text string) source {
	return func(w io.Writer) error { _, err := io.WriteString(w, text); return err }
}

func plainOf(key *member.Key, h header, body string) []byte {
	var plain bytes.Buffer
	codec.Must(0, writePlain(&plain, database, key, h, textOf(body)))
	return plain.Bytes()
}

func sealedOf(body string) []byte {
	var file bytes.Buffer
	codec.Must(0, seal(&file, database, author, []string{reader.ID()}, sample, textOf(body)))
	return file.Bytes()
}

func bodyOf(e *envelope, err error) (string, error) {
	if err != nil {
		return "", err
	}
	body, err := io.ReadAll(e)
	return string(body), err
}

func TestOnlyItsReadersOpenAFile(t *testing.T) {
	body := strings.Repeat("long ", maxChunk)
	file := sealedOf(body)
	if got, err := bodyOf(unseal(bytes.NewReader(file), database, reader, stem)); got != body || err != nil {
		t.Errorf("a reader gets %d bytes, and %v", len(got), err)
	}
	if _, err := unseal(bytes.NewReader(file), database, keyOf(3), stem); !errors.Is(err, errNotForUs) {
		t.Errorf("a stranger gets %v", err)
	}
	if _, err := unseal(bytes.NewReader(file), replicated.DatabaseID{2}, reader, stem); !errors.Is(err, errDamaged) {
		t.Errorf("another database gets %v", err)
	}
}

// A reader can encrypt anything to the members, so the signatures alone must hold.
func TestNoByteCanBeChangedUnderTheEncryption(t *testing.T) {
	plain := plainOf(author, sample, "the body")
	forged := map[string][]byte{
		"another's name": plainOf(reader, sample, "the body"),
		"another name":   plainOf(author, header{Stem: stem[:len(stem)-1] + "0"}, ""),
		"no head":        plainOf(author, header{Stem: stem, To: replicated.Version{7: {}}}, ""),
		"a longer end":   append(bytes.Clone(plain), 0),
		"a huge header":  {format, 0xff, 0xff, 0xff, 0xff},
	}
	other := plainOf(author, header{Stem: stem}, "the body")
	forged["another file's body"] = append(bytes.Clone(plain[:bytes.Index(plain, []byte("the body"))]), other[bytes.Index(other, []byte("the body")):]...)
	for name, data := range forged {
		if _, err := bodyOf(readPlain(bytes.NewReader(data), database, stem)); !errors.Is(err, errDamaged) {
			t.Errorf("%s: %v", name, err)
		}
	}
	for at := range plain {
		changed := bytes.Clone(plain)
		changed[at] ^= 2
		for _, data := range [][]byte{changed, plain[:at]} {
			if _, err := bodyOf(readPlain(bytes.NewReader(data), database, stem)); err == nil {
				t.Fatalf("a change or a cut at byte %d goes unseen", at)
			}
		}
	}
}

// FuzzFile gives the decoder any bytes as a file, as what is under the encryption, and as a header that a member has signed.
func FuzzFile(f *testing.F) {
	f.Add(sealedOf("the body"))
	f.Add(plainOf(author, sample, "the body"))
	f.Add(codec.Encode(sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		if body, err := bodyOf(unseal(bytes.NewReader(data), database, reader, stem)); err == nil && body != "the body" {
			t.Errorf("the file has the body %q", body)
		}
		if body, err := bodyOf(readPlain(bytes.NewReader(data), database, stem)); err == nil && body != "the body" {
			t.Errorf("the plain text has the body %q", body)
		}
		signed := bytes.NewBuffer([]byte{format})
		codec.Must(0, writeFrame(signed, author.SignFile(database, data)))
		if e, err := readPlain(signed, database, stem); err == nil {
			c := newChain(e.To, nil, []*file{{note: note{Header: &e.header}}})
			if c.from(c.keep()); len(e.From) == 0 && !c.covers(e.To) {
				t.Errorf("a whole file does not bring %v", e.To)
			}
		}
	})
}
