package allowance

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const (
	mib   = 1 << 20
	limit = 512 * mib // so the allowance is 256 MiB
)

func expect(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func TestCallsThatGrowTogetherAllFinish(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := New(limit, 2)
		var calls sync.WaitGroup
		for range 8 {
			calls.Go(func() {
				work := a.Start(t.Context(), Bulk)
				defer work.End()
				for range 100 {
					if err := work.Use(mib); err != nil || a.Status().HeldBytes > limit/2 {
						t.Errorf("%v, with %+v", err, a.Status())
					}
					time.Sleep(time.Millisecond)
				}
			})
		}
		calls.Wait()
	})
}

func TestWhenMemoryIsShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := New(limit, 2)
		start := func(kind Kind) *Work { return a.Start(t.Context(), kind) }
		expect(t, "more than there is", start(Bulk).Use(limit), ErrTooLarge)
		hog := start(Bulk)
		expect(t, "a high estimate", hog.Reserve(limit), nil)
		began := time.Now()
		expect(t, "a large call", start(Bulk).Reserve(8*mib), ErrBusy)
		expect(t, "a large check", start(Check).Use(8*mib), ErrBusy)
		if waited := time.Since(began); waited != 6*time.Second {
			t.Errorf("they waited %s", waited)
		}
		for range 4 {
			expect(t, "a small call", start(Bulk).Reserve(4*mib), nil)
		}
		expect(t, "one small call too many", start(Bulk).Reserve(4*mib), ErrBusy)
		expect(t, "a small check", start(Check).Reserve(4*mib), nil)
		time.AfterFunc(time.Second, hog.End)
		expect(t, "a call that waits", start(Bulk).Reserve(100*mib), nil)
	})
}

func TestTheAllowanceFollowsWhatTheFactsLeave(t *testing.T) {
	a := New(limit, 2)
	work := a.Start(t.Context(), Bulk)
	a.Observe(limit, 112*mib, 0, 2)
	expect(t, "reserving", work.Reserve(100*mib), nil)
	for _, live := range []int64{212 * mib, 120 * mib} { // the call's own memory is not resident, however much of it is in use
		a.Observe(limit, live, 0, 2)
		if got := a.Status().Bytes; got != 200*mib {
			t.Errorf("with %d MiB alive, the allowance is %d MiB", live/mib, got/mib)
		}
	}
	expect(t, "a large write", work.Keep(40*mib), nil)
	expect(t, "another", work.Keep(40*mib), ErrFull)
	expect(t, "a small write", work.Keep(1000), nil)
	work.Unkeep()
	expect(t, "a large write after one that changed nothing", work.Keep(40*mib), nil)
}

func TestTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := New(limit, 2)
		waits := func(work *Work, want time.Duration) {
			t.Helper()
			began := time.Now()
			expect(t, "taking a turn", work.Use(CostlyBytes), nil)
			if got := time.Since(began); got != want {
				t.Fatalf("waited %s, want %s", got, want)
			}
		}
		first, second, check := a.Start(t.Context(), Bulk), a.Start(t.Context(), Bulk), a.Start(t.Context(), Check)
		waits(first, 0)
		waits(check, 0)
		check.End()
		waits(second, lease) // first is stuck
		go func() {
			time.Sleep(slice)
			_ = second.Use(0)
			second.End()
		}()
		waits(first, slice)

		ctx, leave := context.WithTimeout(t.Context(), slice)
		defer leave()
		expect(t, "a caller that leaves", a.Start(ctx, Bulk).Use(0), context.DeadlineExceeded)
		first.End()
		synctest.Wait()
	})
}

func TestNothingIsLeftAfterRandomCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := New(limit, 4)
		var calls sync.WaitGroup
		for seed := range uint64(300) {
			calls.Go(func() {
				random := rand.New(rand.NewPCG(seed, 1))
				ctx, leave := context.WithTimeout(t.Context(), time.Duration(random.IntN(9000))*time.Millisecond)
				defer leave()
				work := a.Start(ctx, Kind(seed%2))
				defer work.End()
				for range 20 {
					switch bytes := random.IntN(1 << random.IntN(29)); random.IntN(3) {
					case 0:
						_ = work.Use(bytes)
					case 1:
						_ = work.Reserve(bytes)
					default:
						work.Release(bytes)
					}
					if status := a.Status(); status.HeldBytes > status.Bytes {
						t.Errorf("%+v", status)
					}
					time.Sleep(time.Duration(random.IntN(20)) * time.Millisecond)
				}
			})
		}
		calls.Wait()
		if status := a.Status(); status.HeldBytes != 0 || status.Waiting != 0 || status.Refused == 0 || a.leader != nil || a.owed != 0 || len(a.running) != 0 {
			t.Errorf("%+v, leader %v, owed %d, running %d", status, a.leader, a.owed, len(a.running))
		}
	})
}

func TestTheAllowanceGivesWayToTheIntake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := New(limit, 2)
		a.Observe(limit, 150*mib, 150*mib, 2)
		first := a.Start(t.Context(), Bulk)
		expect(t, "a call alone", first.Use(200*mib), nil)
		first.Release(80 * mib)
		expect(t, "a call beside it", a.Start(t.Context(), Bulk).Reserve(40*mib), ErrBusy)
		a.Observe(limit, 120*mib, 0, 2)
		expect(t, "the same once the clients have gone", a.Start(t.Context(), Bulk).Reserve(40*mib), nil)
	})
}

func TestOnlyLongWorkEarnsRoomForGarbage(t *testing.T) {
	a := New(limit, 2)
	room := func(when string, want int64) {
		t.Helper()
		if got := a.TakeGarbageRoom(); got != want {
			t.Errorf("%s: %d MiB, want %d", when, got/mib, want/mib)
		}
	}
	expect(t, "an ordinary check", a.Start(t.Context(), Check).Use(0), nil)
	room("after an ordinary check", 0)
	work := a.Start(t.Context(), Bulk)
	expect(t, "a call", work.Use(0), nil)
	room("beside a call", 64*mib)
	expect(t, "its growth", work.Reserve(200*mib), nil)
	room("beside a large call", 28*mib)
	work.End()
	room("just after it", 64*mib)
	room("later", 0)
	expect(t, "a write that takes no turn", work.Reserve(mib), nil)
	a.TakeGarbageRoom()
	room("beside it", 64*mib)
}

func TestASlowCheckTakesATurnAtOnce(t *testing.T) {
	a := New(1<<30, 2)
	w := a.Start(t.Context(), Check)
	defer w.End()
	if err := w.Use(0); err != nil || len(a.running) != 0 {
		t.Errorf("an ordinary check has %d turns, %v", len(a.running), err)
	}
	if err := w.AwaitTurn(); err != nil || len(a.running) != 1 {
		t.Errorf("a slow check has %d turns, %v", len(a.running), err)
	}
}

func TestAStreamOutlastsItsPatienceWhileItGetsTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := New(limit, 2)
		stream := a.Start(t.Context(), Bulk)
		defer stream.End()
		for range 2 * turnPatience[Bulk] / lease {
			stuck := a.Start(t.Context(), Bulk)
			expect(t, "another call", stuck.Use(0), nil)
			expect(t, "the next part", stream.Continue(), nil)
			stream.Rest()
			stuck.End()
		}
	})
}

func TestChecksDoNotStarveBulkWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := New(limit, 2)
		ctx, stop := context.WithCancel(t.Context())
		var checks sync.WaitGroup
		for range 8 {
			checks.Go(func() {
				for ctx.Err() == nil {
					check := a.Start(ctx, Check)
					_ = check.AwaitTurn()
					time.Sleep(slice)
					check.End()
				}
			})
		}
		time.Sleep(10 * slice)
		bulk, began := a.Start(t.Context(), Bulk), time.Now()
		expect(t, "bulk work", bulk.Use(0), nil)
		if waited := time.Since(began); waited > 20*slice {
			t.Errorf("it waited %s", waited)
		}
		bulk.End()
		stop()
		checks.Wait()
	})
}

func TestACompactionWaitsForCallsOnAnOldSnapshot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := New(limit, 4)
		older, newer := a.Start(t.Context(), Bulk), a.Start(t.Context(), Bulk)
		expect(t, "a call", older.Use(0), nil)
		time.Sleep(time.Second)
		compacted := time.Now()
		expect(t, "a later call", newer.Use(0), nil)
		waits := func(when string, want time.Duration) {
			t.Helper()
			began := time.Now()
			a.AwaitRoomForSnapshot(t.Context(), compacted)
			if got := time.Since(began); got != want {
				t.Errorf("%s: waited %s, want %s", when, got, want)
			}
		}
		waits("with plenty of memory", 0)
		a.Observe(limit, 200*mib, 0, 4)
		waits("with little", time.Minute)
		older.End()
		waits("once the older call has ended", 0)
	})
}
