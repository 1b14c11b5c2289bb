package auditdb

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/datadir"
)

// search is a filter translated to SQL. It runs on one part of decision_rows at a time, where a part is partSize
// consecutive records. The SQL text has only constants; user input is always a bound argument.
type search struct {
	index        string // empty to go by seq
	conditions   []string
	args         []any
	since, until string
	first, last  int64 // seq
}

const endOfTime = "A" // sorts after every digit

func (v *view) plan(ctx context.Context, f *audit.Filter) (*search, error) {
	s := &search{first: max(f.After, v.chain.pruned.seq) + 1, last: v.chain.head.seq, since: formatBound(f.Since), until: endOfTime}
	if f.Before > 0 {
		s.last = min(s.last, f.Before-1)
	}
	if !f.Until.IsZero() {
		s.until = formatBound(f.Until)
	}
	// These go from the least to the most selective index, and the last one that applies is used.
	if s.timed() {
		s.index, s.conditions, s.args = "by_time", []string{"time >= ? AND time < ?"}, []any{s.since, s.until}
	}
	outcomes, err := v.matchOutcomes(ctx, f)
	s.require("by_outcome", "outcome IN (SELECT value FROM json_each(?))", outcomes)
	s.require("by_subject", "subject = ?", f.Subject)
	s.require("by_id", "id = ?", f.ID)
	s.require("", "subject_kind = ?", f.SubjectKind)
	s.require("", "action = ?", f.Action)
	s.require("", "resource = ?", f.Resource)
	s.require("", "host = ?", f.Host)
	s.require("", "instr(char(10) || grants || char(10), char(10) || ? || char(10))", f.Grant)
	return s, err
}

// formatBound rounds up to the precision of stored times, which keeps >= and < exact.
func formatBound(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return formatTime(t.Add(time.Microsecond - 1))
}

func (s *search) timed() bool { return s.since != "" || s.until != endOfTime }

func (s *search) require(index, condition, value string) {
	if value == "" {
		return
	}
	if index != "" {
		s.index = index
	}
	s.conditions, s.args = append(s.conditions, condition), append(s.args, value)
}

// matchOutcomes gives the selected outcomes as a JSON array, or "" if the filter is not about them.
func (v *view) matchOutcomes(ctx context.Context, f *audit.Filter) (ids string, err error) {
	if f.Effect == "" && f.Reason == "" && f.Route == "" && f.Rule == "" {
		return "", nil
	}
	err = v.db.QueryRowContext(ctx, `SELECT json_group_array(id) FROM outcomes
		WHERE ?1 IN ('', effect) AND ?2 IN ('', reason) AND ?3 IN ('', route) AND (?4 = '' OR shape IN (
			SELECT shape FROM shape_rules
			WHERE instr(source || ':', ?4 || ':') = 1 OR instr(rule, ?4) OR source || ': ' || rule = ?4))`,
		string(f.Effect), f.Reason, f.Route, f.Rule).Scan(&ids)
	return ids, err
}

// from gives the FROM and WHERE clauses for one part, and their arguments.
func (s *search) from(part int64) (string, []any) {
	text := " FROM decision_rows NOT INDEXED WHERE seq BETWEEN ? AND ?"
	args := []any{max(s.first, part*partSize), min(s.last, (part+1)*partSize-1)}
	if s.index != "" {
		text, args = " FROM decision_rows INDEXED BY "+s.index+" WHERE seq BETWEEN ? AND ? AND part = ?", append(args, part)
	}
	const yielding = "(seq % 128 OR pdp_yield())" // a scan that finds nothing would not return to Go for a whole part
	return strings.Join(append([]string{text, yielding}, s.conditions...), " AND "), append(args, s.args...)
}

// parts lists the parts that may hold a selected record, in order.
func (s *search) parts(ctx context.Context, db *sql.DB) (parts []int64, err error) {
	for part := s.first / partSize; s.first <= s.last && part <= s.last/partSize; part++ {
		inRange := true
		if s.timed() {
			err := db.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM decision_rows INDEXED BY by_time
				WHERE part = ? AND time >= ? AND time < ?)`, part, s.since, s.until).Scan(&inRange)
			if err != nil {
				return nil, err
			}
		}
		if inRange {
			parts = append(parts, part)
		}
	}
	return parts, nil
}

// walkStored visits the selected records of the database.
func (v *view) walkStored(ctx context.Context, query audit.Query, visit func(*audit.Record) error) error {
	s, err := v.plan(ctx, &query.Filter)
	if err != nil {
		return err
	}
	parts, err := s.parts(ctx, v.db)
	if err != nil {
		return err
	}
	order, limit := " ORDER BY seq", partSize
	if query.NewestFirst {
		order += " DESC"
		slices.Reverse(parts)
	}
	if query.Limit > 0 {
		limit = query.Limit
	}
	for _, part := range parts {
		if query.Meter != nil {
			if err := query.Meter.Use(0); err != nil {
				return err
			}
		}
		var found []int64
		from, args := s.from(part)
		err := datadir.Transact(ctx, v.db, func(tx *sql.Tx) (err error) {
			found, err = allRows(ctx, tx, func(seq *int64) []any { return []any{seq} },
				"SELECT seq"+from+order+" LIMIT ?", append(args, limit)...)
			return err
		})
		if err == nil {
			err = v.fetch(ctx, found, order, visit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// fetch reads records a page at a time, and visits them outside any transaction.
func (v *view) fetch(ctx context.Context, found []int64, order string, visit func(*audit.Record) error) error {
	const pageSize = 256
	for len(found) > 0 {
		page, bytes := found[:min(len(found), pageSize)], 0
		list, _ := json.Marshal(page) // numbers always marshal
		var r storedRow
		var records []*audit.Record
		err := datadir.Transact(ctx, v.db, func(tx *sql.Tx) error {
			return eachRow(ctx, tx, "SELECT * FROM decision_rows WHERE seq IN (SELECT value FROM json_each(?))"+order,
				[]any{string(list)}, r.targets(), func() error {
					o, err := v.outcome(ctx, tx, r.outcome)
					if err != nil {
						return err
					}
					record, err := r.record(r.seq, o)
					if err != nil {
						return err
					}
					records, bytes = append(records, record), bytes+weigh(record)
					if bytes >= heldBytes {
						page = page[:slices.Index(page, r.seq)+1]
						return errEnough
					}
					return nil
				})
		})
		if errors.Is(err, errEnough) {
			err = nil
		}
		found = found[len(page):]
		for i := 0; i < len(records) && err == nil; i++ {
			err = visit(records[i])
		}
		if err != nil {
			return err
		}
	}
	return nil
}
