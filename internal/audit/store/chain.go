package store

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
)

// table names one of the two hash-chained tables.
type table string

const (
	decisions table = "decision_rows"
	activity  table = "grant_activity"
)

// link is a place in a hash chain.
type link struct {
	seq  int64
	hash []byte
}

// next gives the link of the row that follows, whose content is the parts.
func (l link) next(parts ...[]byte) link {
	var room [1024]byte
	input := binary.BigEndian.AppendUint64(append(room[:0], l.hash...), uint64(l.seq+1))
	for _, part := range parts {
		input = append(input, part...)
	}
	sum := sha256.Sum256(input)
	return link{l.seq + 1, sum[:]}
}

// chain is the last row that was pruned and the last that was written.
type chain struct{ pruned, head link }

func (c chain) length() int64 { return c.head.seq - c.pruned.seq }

func (t table) chain(ctx context.Context, tx *sql.Tx) (c chain, err error) {
	err = tx.QueryRowContext(ctx, "SELECT pruned_seq, pruned_hash, head_seq, head_hash FROM chains WHERE name = ?", string(t)).
		Scan(&c.pruned.seq, &c.pruned.hash, &c.head.seq, &c.head.hash)
	return c, err
}

func (t table) setHead(tx *sql.Tx, head link) error {
	_, err := tx.Exec("UPDATE chains SET head_seq = ?, head_hash = coalesce(?, x'') WHERE name = ?", head.seq, head.hash, string(t))
	return err
}
