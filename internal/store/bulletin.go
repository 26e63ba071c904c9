package store

import (
	"encoding/binary"
	"slices"

	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// A bulletin tells other processes which rows one transaction's computing changed. The log cannot
// do that, since it has what members wrote, and a merge also changes rows that nobody wrote to.
//
// The latest few are kept in one setting. Each has a random token, so a reader that does not find the
// last one that it saw knows that it has missed some, also when a backup has been put in place.
//
//	setting  = token-before-the-first {token length bulletin}
//	bulletin = {table count {zigzag(handle - previous handle)}}    a count of 0 means any row
type bulletin struct {
	token uint64
	body  string
}

// bulletins are in the order of their commits. The first has only its token.
type bulletins []bulletin

const (
	keyBulletins = "changed"
	// bulletinRoom keeps the setting within its page, so that it costs a merge little.
	bulletinRoom = 900
)

func (tx *Tx) bulletins() bulletins {
	r := value.NewReader(tx.Local(keyBulletins).S)
	board := bulletins{{token: r.Fixed()}}
	for r.Len() > 0 {
		board = append(board, bulletin{r.Fixed(), r.Bytes(r.Uint())})
	}
	return board
}

func (b bulletins) last() uint64 { return b[len(b)-1].token }

// since returns what came after a token, and whether that is all.
func (b bulletins) since(token uint64) (list []touched, complete bool) {
	at := slices.IndexFunc(b, func(one bulletin) bool { return one.token == token })
	if at < 0 {
		return nil, false
	}
	for _, one := range b[at+1:] {
		r := value.NewReader(one.body)
		for r.Len() > 0 {
			rows, handle := touched{table: r.Int()}, int64(0)
			for range r.Count() {
				handle += r.Int()
				rows.handles = append(rows.handles, handle)
			}
			list = append(list, rows)
		}
		if r.Err() != nil {
			return nil, false
		}
	}
	return list, true
}

// post adds a bulletin, drops the oldest that no longer fit, and returns its token.
func (tx *Tx) post(board bulletins, list []touched) uint64 {
	var body []byte
	for _, rows := range list {
		body = binary.AppendVarint(body, rows.table)
		listed, previous := binary.AppendUvarint(nil, uint64(len(rows.handles))), int64(0)
		for _, handle := range rows.handles {
			listed, previous = binary.AppendVarint(listed, handle-previous), handle
		}
		if len(body)+len(listed) > bulletinRoom {
			listed = []byte{0}
		}
		body = append(body, listed...)
	}
	board = append(board, bulletin{replicated.Random(), string(body)})
	const overhead = 10 // a token and a length
	first := len(board) - 1
	for size := len(body); first > 1 && size+len(board[first-1].body)+overhead <= bulletinRoom; first-- {
		size += len(board[first-1].body) + overhead
	}
	data := binary.BigEndian.AppendUint64(nil, board[first-1].token)
	for _, one := range board[first:] {
		data = append(binary.AppendUvarint(binary.BigEndian.AppendUint64(data, one.token), uint64(len(one.body))), one.body...)
	}
	tx.SetLocal(keyBulletins, value.OfBlob(string(data)))
	return board.last()
}
