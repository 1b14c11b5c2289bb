package postgres

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/audit"
)

// decisionRow is a row of pdp.decisions. The record travels as a string, since PostgreSQL refuses to
// look inside JSON that holds U+0000.
type decisionRow struct {
	Instance    string       `json:"instance"`
	Seq         int64        `json:"seq"`
	ID          string       `json:"id"`
	Time        time.Time    `json:"time"`
	Subject     string       `json:"subject"`
	SubjectKind string       `json:"subject_kind"`
	Action      string       `json:"action"`
	Resource    string       `json:"resource"`
	Effect      audit.Effect `json:"effect"`
	Reason      string       `json:"reason"`
	Host        string       `json:"host"`
	Route       string       `json:"route"`
	Grants      []string     `json:"grants"`
	Record      string       `json:"record"`
}

const (
	decisionColumns = "instance, seq, id, time, subject, subject_kind, action, resource, effect, reason, host, route, grants"
	shippedRows     = `WITH shipped AS (SELECT * FROM json_to_recordset($1) AS given (instance text, seq bigint, id text, time timestamptz,
		subject text, subject_kind text, action text, resource text, effect text, reason text, host text, route text, grants text[], record text))`
	insertShipped = " INSERT INTO pdp.decisions (" + decisionColumns + ", record) SELECT " + decisionColumns + ", record::json FROM shipped"
	ignoreRepeats = " ON CONFLICT (instance, seq) DO NOTHING"

	// shipStatement leaves it to a trigger to move each row to its day's table.
	shipStatement = shippedRows + insertShipped + ignoreRepeats

	// shipToTable puts the rows of the day $2 straight into its table, which costs the database a fraction of that. The
	// trigger gets the rest, and any whose key is taken.
	shipToTable = shippedRows + ", stored AS (INSERT INTO %s (position, " + decisionColumns + `, record)
		SELECT nextval('pdp.decisions_position_seq'), ` + decisionColumns + `, record::json FROM shipped s
		WHERE (SELECT pdp.may_split_decisions()) AND time >= $2 AND time < $2 + interval '24 hours'
			AND NOT EXISTS (SELECT FROM ONLY pdp.decisions d WHERE d.instance = s.instance AND d.seq = s.seq)` +
		ignoreRepeats + " RETURNING instance, seq)" + insertShipped + " WHERE (instance, seq) NOT IN (SELECT * FROM stored)" + ignoreRepeats

	// tableQuery finds a day's table as pdp.decisions_table does, and works before the migration that adds that function.
	tableQuery = `SELECT coalesce(max(t::text), '') FROM coalesce(to_regclass($1), to_regclass($2)) AS t
		WHERE has_table_privilege(t, 'INSERT') AND has_table_privilege(t, 'SELECT') AND has_sequence_privilege('pdp.decisions_position_seq', 'USAGE')`

	// fewRows cost less to move one by one than the larger statement costs to plan.
	fewRows = 4
)

// Send stores audit records. A record that the database has already is left as it is, so each is there exactly once
// however often it is sent.
func (d *Database) Send(ctx context.Context, records []*audit.Record) error {
	const shipmentBytes = 8 << 20 // a proof may be very long
	for len(records) > 0 {
		var rows []decisionRow
		for size := 0; len(records) > 0 && size < shipmentBytes; records = records[1:] {
			row, err := rowOf(records[0])
			if err != nil {
				return err
			}
			rows, size = append(rows, row), size+len(row.Record)
		}
		if err := d.insert(ctx, rows); err != nil {
			return oneLine{err}
		}
	}
	return nil
}

func (d *Database) insert(ctx context.Context, rows []decisionRow) error {
	if len(rows) > fewRows {
		var table string
		day := rows[0].Time.UTC().Truncate(24 * time.Hour)
		month := fmt.Sprintf("pdp.decisions_%04d_%02d", day.Year(), day.Month())
		if err := d.run(ctx, into(&table), tableQuery, fmt.Sprintf("%s_%02d", month, day.Day()), month); err != nil {
			return err
		}
		if table != "" {
			return d.run(ctx, nil, fmt.Sprintf(shipToTable, table), rows, day)
		}
	}
	return d.run(ctx, nil, shipStatement, rows)
}

func rowOf(r *audit.Record) (decisionRow, error) {
	record, err := json.Marshal(r)
	row := decisionRow{
		Instance: r.Instance, Seq: r.Seq, ID: r.ID, Time: r.Time.Truncate(time.Microsecond), Effect: r.Effect, Reason: r.Reason,
		Subject: column(r.Subject), SubjectKind: column(r.SubjectKind), Action: column(r.Action), Resource: column(r.Resource),
		Host: column(r.Host), Route: column(r.Route), Grants: []string{}, Record: string(record),
	}
	for i := range r.Proof {
		if audit.UsesGrant(&r.Proof[i]) {
			row.Grants = append(row.Grants, column(r.Proof[i].Fact.String()))
		}
	}
	return row, err
}

// column replaces what PostgreSQL cannot store in text. A single refused record would block all later ones.
func column(text string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(text, "\uFFFD"), "\x00", "\uFFFD")
}
