package audit

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine"
)

// ErrNotFound says that no record has the id.
var ErrNotFound = errors.New("no audit record has the id")

// Source is a queryable store of records: a data directory or a PostgreSQL database.
type Source interface {
	// Records streams the records that a query selects. An error ends the stream.
	Records(ctx context.Context, query Query) iter.Seq2[*Record, error]
	// Stats counts the records that a filter selects. by may be empty.
	Stats(ctx context.Context, filter Filter, by Dimension) (Stats, error)
	Close() error
}

// Query is a filter and an order.
type Query struct {
	Filter
	NewestFirst bool
	Limit       int          // 0 for all
	Meter       engine.Meter // optional; a long search calls it now and then
}

// Collect gathers what a query selects. The result is never nil, so that it is an array in JSON.
func Collect(ctx context.Context, source Source, query Query) ([]*Record, error) {
	records := []*Record{}
	for record, err := range source.Records(ctx, query) {
		if err != nil {
			return nil, err
		}
		records = append(records, record)
	}
	return records, nil
}

// Last gives the newest n records that a filter selects, oldest first.
func Last(ctx context.Context, source Source, filter Filter, n int) ([]*Record, error) {
	if n == 0 {
		return []*Record{}, nil
	}
	records, err := Collect(ctx, source, Query{Filter: filter, NewestFirst: true, Limit: n})
	slices.Reverse(records)
	return records, err
}

// DefaultPage is how many records a listing holds unless told otherwise.
const DefaultPage = 100

// Page is a piece of a listing, newest first.
type Page struct {
	Results []*Record `json:"results"`
	Cursor  string    `json:"cursor"` // the Filter.Before of the next page; empty on the last
}

// List gives the newest n records that a filter selects. n is at least 1.
func List(ctx context.Context, source Source, filter Filter, n int) (Page, error) {
	page := Page{Results: []*Record{}}
	for record, err := range Stream(ctx, source, filter, n, &page.Cursor, nil) {
		if err != nil {
			return Page{}, err
		}
		page.Results = append(page.Results, record)
	}
	return page, nil
}

// Stream is List, one record at a time. After the last it sets the cursor, if there is another page.
func Stream(ctx context.Context, source Source, filter Filter, n int, cursor *string, meter engine.Meter) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		left, position := n, int64(0)
		for record, err := range source.Records(ctx, Query{Filter: filter, NewestFirst: true, Limit: n + 1, Meter: meter}) {
			if err == nil && left == 0 {
				*cursor = strconv.FormatInt(position, 10)
				return
			}
			if !yield(record, err) || err != nil {
				return
			}
			left, position = left-1, record.Position
		}
	}
}

// Find gives the record of a decision id.
func Find(ctx context.Context, source Source, id string) (*Record, error) {
	if id != "" {
		for record, err := range source.Records(ctx, Query{Filter: Filter{ID: id}, NewestFirst: true, Limit: 1}) {
			return record, err
		}
	}
	return nil, fmt.Errorf("%w %s", ErrNotFound, diag.Quote(id))
}

const followInterval = 200 * time.Millisecond

// Follow hands over the newest n records that a filter selects, then each new one, in batches that
// are oldest first. It returns nil when ctx ends.
func Follow(ctx context.Context, source Source, filter Filter, n int, show func([]*Record) error) error {
	err := advance(ctx, source, &filter)
	if err == nil {
		var records []*Record
		records, err = Last(ctx, source, filter, n)
		if err == nil {
			err = show(records)
		}
	}
	for err == nil && parallel.Sleep(ctx, followInterval) {
		filter.After = filter.Before - 1
		err = advance(ctx, source, &filter)
		if err == nil {
			err = showAll(ctx, source, filter, show)
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// advance sets filter.Before just past the newest record, whether or not that matches. The next poll starts there, so a
// filter that rarely matches does not search the same records again.
func advance(ctx context.Context, source Source, filter *Filter) error {
	newest, err := Last(ctx, source, Filter{After: filter.After}, 1)
	filter.Before = filter.After + 1
	if len(newest) > 0 {
		filter.Before = newest[0].Position + 1
	}
	return err
}

func showAll(ctx context.Context, source Source, filter Filter, show func([]*Record) error) error {
	for {
		records, err := Collect(ctx, source, Query{Filter: filter, Limit: 4096})
		if err != nil || len(records) == 0 {
			return err
		}
		if err := show(records); err != nil {
			return err
		}
		filter.After = records[len(records)-1].Position
	}
}
