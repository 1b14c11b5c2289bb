package auditdb

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rose-ash/pdp/internal/audit"
)

// startingAt makes an empty log whose first record will follow seq, as if all before were pruned.
func startingAt(t *testing.T, seq int64) string {
	t.Helper()
	dir := sampleDir(t, 0, 0)
	must(plainSQL(t, dir).Exec("UPDATE chains SET pruned_seq = ?1, head_seq = ?1 WHERE name = 'decision_rows'; UPDATE log SET counted = ?1", seq))
	return dir
}

func TestFiltersAndStatsAgreeAcrossPartsAndTheJournal(t *testing.T) {
	const start = partSize - 30
	dir, ctx := startingAt(t, start), context.Background()
	log := openLog(t, dir, Options{})
	appendSamples(t, log, 1, 60)
	check(t, log.Flush())
	crash(t, log, 61, 84)
	reader := openReader(t, dir)
	at := func(i int) time.Time { return sample(i).Time }
	for _, c := range []struct {
		filter audit.Filter
		want   func(i int) bool
	}{
		{audit.Filter{}, func(int) bool { return true }},
		{audit.Filter{After: start + 20, Before: start + 70}, func(i int) bool { return i > 20 && i < 70 }},
		{audit.Filter{After: start + 70}, func(i int) bool { return i > 70 }},
		{audit.Filter{Since: at(35), Until: at(65)}, func(i int) bool { return i >= 35 && i < 65 }},
		{audit.Filter{Since: at(5).Add(1), Until: at(9).Add(1)}, func(i int) bool { return i > 5 && i <= 9 }},
		{audit.Filter{ID: "id-3"}, func(i int) bool { return i == 3 }},
		{audit.Filter{Effect: audit.Deny}, func(i int) bool { return i%4 == 0 }},
		{audit.Filter{Reason: "granted", Route: "route1"}, func(i int) bool { return i%4 != 0 && i%3 == 1 }},
		{audit.Filter{Subject: "user:2", Effect: audit.Allow, Since: at(10)}, func(i int) bool { return i%7 == 2 && i%4 != 0 && i >= 10 }},
		{audit.Filter{Subject: "' OR 1=1 --"}, func(int) bool { return false }},
		{audit.Filter{SubjectKind: "service", Action: "edit"}, func(i int) bool { return i%2 == 1 && i%3 == 1 }},
		{audit.Filter{Host: "host0", Resource: "post:4"}, func(i int) bool { return i%10 == 4 }},
		{audit.Filter{Route: "none"}, func(int) bool { return false }},
		{audit.Filter{Rule: "rules.dl:3"}, func(i int) bool { return i%4 == 1 }},
		{audit.Filter{Rule: "rules.dl"}, func(i int) bool { return i%4 == 1 }},
		{audit.Filter{Rule: "rules.dl:3: " + authorRule}, func(i int) bool { return i%4 == 1 }},
		{audit.Filter{Rule: "member_of"}, func(i int) bool { return i%4 == 3 }},
		{audit.Filter{Rule: "%"}, func(int) bool { return false }},
		{audit.Filter{Grant: grantNumber(2).String()}, func(i int) bool { return i%4 >= 2 && i%3 == 2 }},
	} {
		want, wanted := []int64{}, []*audit.Record{}
		for i := 1; i <= 84; i++ {
			if c.want(i) {
				want, wanted = append(want, start+int64(i)), append(wanted, sample(i))
			}
		}
		if got := seqs(must(audit.Collect(ctx, reader, audit.Query{Filter: c.filter}))); !slices.Equal(got, want) {
			t.Errorf("%+v selects %v, want %v", c.filter, got, want)
		}
		for _, n := range []int{2, 58} {
			if got := seqs(must(audit.Last(ctx, reader, c.filter, n))); !slices.Equal(got, want[max(0, len(want)-n):]) {
				t.Errorf("the last %d of %+v are %v, of %v", n, c.filter, got, want)
			}
		}
		dimensions := []audit.Dimension{"", audit.BySubject}
		if c.filter == (audit.Filter{}) {
			dimensions = audit.Dimensions
		}
		for _, by := range dimensions {
			if got, want := jsonOf(must(reader.Stats(ctx, c.filter, by))), jsonOf(statsOf(wanted, by)); got != want {
				t.Errorf("%+v by %q:\ngot  %s\nwant %s", c.filter, by, got, want)
			}
		}
	}
}

func statsOf(records []*audit.Record, by audit.Dimension) audit.Stats {
	counter := audit.NewCounter(by)
	for _, record := range records {
		counter.Add(record, 1)
	}
	stats := counter.Stats()
	if len(records) > 0 {
		stats.First, stats.Last = records[0].Time, records[len(records)-1].Time
	}
	return stats
}

func queryPlan(t *testing.T, reader *Reader, query string, args ...any) string {
	t.Helper()
	var plan, detail string
	var n int
	tx := must(reader.db.Begin())
	check(t, eachRow(context.Background(), tx, "EXPLAIN QUERY PLAN "+query, args, []any{&n, &n, &n, &detail}, func() error {
		plan += detail + "\n"
		return nil
	}))
	check(t, tx.Commit())
	return plan
}

func TestFiltersUseTheirIndexes(t *testing.T) {
	reader := openReader(t, sampleDir(t, 8, 8))
	const byTime, bySubject, byOutcome, byID = "time>?", "subject=?", "outcome=?", "id=?"
	for filter, want := range map[audit.Filter]string{
		{Since: epoch}: byTime, {Subject: "s", Since: epoch}: bySubject, {ID: "id"}: byID,
		{Effect: audit.Deny}: byOutcome, {Route: "r"}: byOutcome, {Rule: "r"}: byOutcome,
	} {
		check(t, reader.look(context.Background(), func(v *view) error {
			from, args := must(v.plan(context.Background(), &filter)).from(0)
			if plan := queryPlan(t, reader, "SELECT seq"+from+" ORDER BY seq DESC", args...); !strings.Contains(plan, "(part=? AND "+want) {
				t.Errorf("%+v is searched by\n%s", filter, plan)
			}
			return nil
		}))
	}
	for query, want := range map[string]string{
		"decisions WHERE time >= '2026-03' AND time < '2026-04'": byTime, "decisions WHERE subject = 's'": bySubject,
		"decisions WHERE id = 'id'": byID, "decisions WHERE route = 'r'": byOutcome, "decisions WHERE effect = 'deny'": byOutcome,
		"decision_rules WHERE source = 'rules.dl:3'": byOutcome,
	} {
		if plan := queryPlan(t, reader, "SELECT * FROM "+query); !strings.Contains(plan, "(ANY(part) AND "+want) {
			t.Errorf("%s is searched by\n%s", query, plan)
		}
	}
}

func TestTheViewsReadWell(t *testing.T) {
	db := plainSQL(t, sampleDir(t, 8, 8))
	for query, want := range map[string]string{
		"SELECT time || ' ' || subject || ' ' || effect || ' ' || grants FROM decisions WHERE seq = 2":          "2026-03-01T00:02:00.000000Z user:2 allow grant(group:2, read, site)",
		"SELECT group_concat(seq) FROM (SELECT seq FROM decision_rules WHERE source = 'rules.dl:3' ORDER BY 1)": "1,5",
		"SELECT group_concat(fact || source || line, ' ') FROM decision_facts WHERE seq = 3":                    `["member_of","user:3","group:0/0"]people.dl1000 ["grant","group:0","read","site"]acl.dl7`,
	} {
		var got string
		if err := db.QueryRow(query).Scan(&got); err != nil || got != want {
			t.Errorf("%s\ngave %s, %v\nwant %s", query, got, err, want)
		}
	}
}

type refusingMeter struct{ err error }

func (m refusingMeter) Use(int) error { return m.err }
func (refusingMeter) Release(int)     {}

func TestASearchThatFindsNothingStillCallsItsMeter(t *testing.T) {
	reader := openReader(t, sampleDir(t, 8, 8))
	query := audit.Query{Filter: audit.Filter{Host: "nowhere"}, Meter: refusingMeter{context.DeadlineExceeded}}
	if _, err := audit.Collect(t.Context(), reader, query); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}
