package ship

import (
	"context"
	"errors"

	"github.com/rose-ash/pdp/internal/audit"
)

// The protocol would have a client drop its records after an unexplained answer, which would lose the whole log to an
// expired credential. So pdp holds them back, and sends empty requests until the collector takes one. If records still
// fail, it narrows them down to one, and sets that aside only if the collector takes later records meanwhile.

const (
	// patienceWithProbes is how many empty requests may cause an internal error before pdp blames their emptiness.
	patienceWithProbes = 10
	// suspectTries is how often a record must fail in a row, first with pauses and then between two that are taken.
	suspectTries = 3
)

// inquiry is what is known about the failures since the collector last took a record.
type inquiry struct {
	isHolding    bool // records wait for an empty request to be taken
	isReachable  bool // that has happened
	failedProbes int

	suspect  int64 // the seq of a record that failed on its own
	failures int   // how often

	emptyAnswer *string // the error for an empty request, once it is known
}

func isUnexplained(err error) bool {
	_, is := errors.AsType[unexplained](err)
	return is
}

func isRefused(err error) bool {
	_, is := errors.AsType[refusal](err)
	return is || isUnexplained(err)
}

// beginInquiry returns nil if the collector is known to work. A pause that it has asked for comes first.
func (o *OTLP) beginInquiry(ctx context.Context, cause error) error {
	o.inquiry.isHolding = !o.inquiry.isReachable
	if asked, _ := errors.AsType[throttled](cause); o.inquiry.isHolding && asked.pause > 0 {
		return cause
	}
	return o.awaitCollector(ctx)
}

// awaitCollector returns nil once records may be sent. Some collectors refuse an empty request as bad data, which shows
// just as well that the URL and the credential are right.
func (o *OTLP) awaitCollector(ctx context.Context) error {
	if !o.inquiry.isHolding {
		return nil
	}
	_, err := o.export(ctx, nil)
	o.inquiry.failedProbes++
	_, isBadData := errors.AsType[refusal](err)
	failure, _ := errors.AsType[unexplained](err)
	if err == nil || isBadData || failure.isInternal && o.inquiry.failedProbes > patienceWithProbes {
		o.inquiry.isHolding, o.inquiry.isReachable = false, true
		return nil
	}
	return err
}

// refusesAnything reports whether an empty request gets the same refusal as a record did. It does, for example, when
// plain HTTP is sent to a port that expects TLS.
func (o *OTLP) refusesAnything(ctx context.Context, refused error) bool {
	if o.inquiry.emptyAnswer == nil {
		_, err := o.export(ctx, nil)
		switch {
		case err == nil:
			o.inquiry.emptyAnswer = new("")
		case isRefused(err):
			o.inquiry.emptyAnswer = new(err.Error())
		default:
			return true // unknown, so the record is kept
		}
	}
	return *o.inquiry.emptyAnswer == refused.Error()
}

func (o *OTLP) suspect(record *audit.Record, cause error) (Receipt, error) {
	o.inquiry.suspect, o.inquiry.failures = record.Seq, 1
	return Receipt{}, cause
}

// retrySuspect sends the first record on its own. If that keeps failing, a later one is sent ahead of its turn, before and
// after more tries. Each call picks another, in case several records are bad.
func (o *OTLP) retrySuspect(ctx context.Context, records []*audit.Record) (Receipt, error) {
	const suspect = 0
	order := []int{suspect}
	o.inquiry.failures++
	if o.inquiry.failures > suspectTries && len(records) > 1 {
		later := len(records) - 1 - (o.inquiry.failures-suspectTries-1)%(len(records)-1)
		order = append(append([]int{later}, make([]int, suspectTries)...), later)
	}
	var cause error
	for _, i := range order {
		receipt, err := o.sendAlone(ctx, records[i])
		switch {
		case i == suspect && err == nil:
			o.inquiry = inquiry{}
			return receipt, nil
		case i == suspect && isRefused(err):
			cause = err
		case err != nil:
			return Receipt{}, err
		}
	}
	if len(order) == 1 {
		return Receipt{}, cause
	}
	o.inquiry.failures = 0
	return rejected(cause), nil
}

func (o *OTLP) sendAlone(ctx context.Context, record *audit.Record) (Receipt, error) {
	entries, _, err := o.fill([]*audit.Record{record}, false)
	if err != nil {
		return Receipt{}, err
	}
	return o.export(ctx, entries)
}
