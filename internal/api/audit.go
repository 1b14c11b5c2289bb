package api

import (
	"cmp"
	"errors"
	"math"
	"net/http"
	"strconv"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/diag"
)

const (
	maxAuditPage = 1000
	// auditReadBytes is about what the log holds in memory while it streams records.
	auditReadBytes = 2 << 20
)

// fromAuditLog wraps a handler that reads the audit log. It answers 404 if the server keeps none.
func (a *API) fromAuditLog(answer func(audit.Source, http.ResponseWriter, *http.Request) error) Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if a.Audit == nil {
			return Problemf(http.StatusNotFound, "this server keeps no audit log; start it with --audit on")
		}
		work := callOf(r).work
		if err := cmp.Or(work.Reserve(auditReadBytes), work.Use(0)); err != nil {
			return err
		}
		err := answer(a.Audit, w, r)
		if err != nil && r.Context().Err() != nil && !errors.As(err, new(brokenAnswer)) {
			return r.Context().Err() // SQLite has its own words for being interrupted
		}
		return err
	}
}

func listAudit(source audit.Source, w http.ResponseWriter, r *http.Request) error {
	known := []string{"last", "limit", "cursor", "after"}
	for _, option := range audit.FilterOptions {
		known = append(known, option.Name)
	}
	q, err := readQuery(r, known...)
	if err != nil {
		return err
	}
	filter, err := auditFilter(q)
	if err != nil {
		return err
	}
	var last, limit int64
	if err := cmp.Or(auditNumber(q, "last", 1, maxAuditPage, &last), auditNumber(q, "limit", 1, maxAuditPage, &limit)); err != nil {
		return err
	}
	if last > 0 && limit > 0 {
		return badRequest("last and limit mean the same; give one")
	}
	page := audit.Page{Results: []*audit.Record{}}
	records := audit.Stream(r.Context(), source, filter, int(cmp.Or(last, limit, audit.DefaultPage)), &page.Cursor, callOf(r).work)
	return writeList(w, r, "results", records, func() audit.Page { return page })
}

func auditFilter(q query) (filter audit.Filter, err error) {
	for _, option := range audit.FilterOptions {
		if text, given := q[option.Name]; given {
			if err := option.Set(&filter, text); err != nil {
				return filter, badRequest("%s: %v", option.Name, err)
			}
		}
	}
	const anySeq = math.MaxInt64 / 2
	err = cmp.Or(auditNumber(q, "cursor", 1, anySeq, &filter.Before), auditNumber(q, "after", 0, anySeq, &filter.After))
	return filter, err
}

// auditNumber leaves the value alone when the parameter is left out or empty.
func auditNumber(q query, parameter string, least, most int64, value *int64) (err error) {
	if text := q[parameter]; text != "" {
		*value, err = strconv.ParseInt(text, 10, 64)
		if err != nil || *value < least || *value > most {
			return badRequest("%s is %s; write a number from %d to %d", parameter, diag.Quote(text), least, most)
		}
	}
	return nil
}

func getAuditRecord(source audit.Source, w http.ResponseWriter, r *http.Request) error {
	if _, err := readQuery(r); err != nil {
		return err
	}
	record, err := audit.Find(r.Context(), source, r.PathValue("id"))
	if errors.Is(err, audit.ErrNotFound) {
		return Problemf(http.StatusNotFound, "%v; it may have been pruned, or decided by another server", err)
	}
	if err != nil {
		return err
	}
	return writeLarge(w, r, record)
}
