package wire

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/rose-ash/pdp/bench/internal/stats"
)

// Bounds on one stretch of load.
const (
	maxChecks   = 5_000_000
	maxInFlight = 20_000
	patience    = 2 * time.Minute
)

// Load is what a stretch of load saw.
type Load struct {
	Took   time.Duration
	Micros stats.Sample // the latency of each check
}

// Rate is checks a second.
func (l Load) Rate() float64 { return float64(len(l.Micros)) / l.Took.Seconds() }

// stretch gathers the calls of one Load. The first failure ends it.
type stretch struct {
	client *Client
	ctx    context.Context
	calls  *errgroup.Group
	start  time.Time

	mu     sync.Mutex
	micros stats.Sample
}

func (c *Client) measure(drive func(*stretch)) (Load, error) {
	// A deadline would travel as a header and cost the server a timer for each call.
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer time.AfterFunc(patience, cancel).Stop()
	s := &stretch{client: c, start: time.Now()}
	s.calls, s.ctx = errgroup.WithContext(ctx)
	s.calls.SetLimit(maxInFlight)
	drive(s)
	err := s.calls.Wait()
	if ctx.Err() != nil {
		err = errors.New("the load did not end within " + patience.String())
	}
	return Load{time.Since(s.start), s.micros}, err
}

func (s *stretch) send(since time.Time) error {
	err := s.client.sendNext(s.ctx)
	took := time.Since(since)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.micros = append(s.micros, took.Seconds()*1e6)
	return err
}

// Saturate keeps a number of checks in flight: a closed loop, which finds the peak rate.
func (c *Client) Saturate(inFlight int, length time.Duration) (Load, error) {
	return c.measure(func(s *stretch) {
		for range inFlight {
			s.calls.Go(func() error {
				for range maxChecks / inFlight {
					if err := s.send(time.Now()); err != nil || time.Since(s.start) > length {
						return err
					}
				}
				return nil
			})
		}
	})
}

// Pace sends checks at a fixed rate for as long as meanwhile runs: an open loop. Latency counts
// from when a check was due, so a stall is charged to every check that it held up.
func (c *Client) Pace(perSecond float64, meanwhile func() error) (Load, error) {
	return c.measure(func(s *stretch) {
		sending, stop := context.WithCancel(s.ctx)
		defer stop()
		s.calls.Go(func() error {
			defer stop()
			return meanwhile()
		})
		for i := 0; i < maxChecks && sending.Err() == nil; i++ {
			due := s.start.Add(time.Duration(float64(i) / perSecond * float64(time.Second)))
			sleepUntil(due)
			s.calls.Go(func() error { return s.send(due) })
		}
	})
}

// sleepUntil asks the kernel, because time.Sleep can be a millisecond late, which would pad the quiet latency.
func sleepUntil(due time.Time) {
	for wait := time.Until(due); wait > 0; wait = time.Until(due) {
		length := unix.NsecToTimespec(int64(wait))
		_ = unix.Nanosleep(&length, nil) // interrupted, it sleeps again
	}
}
