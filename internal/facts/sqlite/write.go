package sqlite

import (
	"context"
	"database/sql"
	"fmt"
	"iter"

	"github.com/rose-ash/pdp/internal/datadir"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine"
)

// Edit is one transaction. Only Position is required.
type Edit struct {
	Position  Position
	Clear     bool // removes every fact first
	Changes   iter.Seq[engine.Change]
	Documents map[string]string // replaces them all, unless it is nil
	Log       *LogEntry         // added to the log, unless it is nil
}

// Save makes an edit, all or nothing. It is on the disk when Save returns.
func (d *DB) Save(ctx context.Context, edit Edit) error {
	err := datadir.Transact(ctx, d.db, func(tx *sql.Tx) error {
		if err := saveFacts(tx, edit); err != nil {
			return err
		}
		if err := saveDocuments(tx, edit.Documents); err != nil {
			return err
		}
		if err := saveLog(tx, edit.Log); err != nil {
			return err
		}
		p := edit.Position
		_, err := tx.Exec("UPDATE position SET store = ?, version = ?, commit_id = ?, synced_at = ?", p.Store, p.Version, p.Commit, microsOf(p.SyncedAt))
		return err
	})
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", d.path, err)
	}
	return nil
}

func saveFacts(tx *sql.Tx, edit Edit) error {
	if edit.Clear {
		if _, err := tx.Exec("DELETE FROM facts"); err != nil {
			return err
		}
	}
	if edit.Changes == nil {
		return nil
	}
	state, err := tx.Prepare("REPLACE INTO facts VALUES (?, ?)") // closed with the transaction
	if err != nil {
		return err
	}
	saved := 0
	for change := range edit.Changes {
		parallel.YieldEvery(8, saved)
		saved++
		if change.Withdraw {
			_, err = tx.Exec("DELETE FROM facts WHERE fact = ?", encodeFact(change.Fact))
		} else {
			_, err = state.Exec(encodeFact(change.Fact), microsOf(change.Origin.Until))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func saveDocuments(tx *sql.Tx, documents map[string]string) error {
	if documents == nil {
		return nil
	}
	if _, err := tx.Exec("DELETE FROM documents"); err != nil {
		return err
	}
	for name, body := range documents {
		if _, err := tx.Exec("INSERT INTO documents VALUES (?, ?)", name, body); err != nil {
			return err
		}
	}
	return nil
}
