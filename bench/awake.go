package main

import (
	"os/exec"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/rose-ash/pdp/bench/internal/process"
)

// keepCoresAwake keeps every core from halting until its process is stopped, or the suite ends. A virtual machine's host
// can take many milliseconds to wake a halted core. That would raise the quiet p99 most, and so flatter the ratios.
func (b *bench) keepCoresAwake() (*process.Process, error) {
	cmd := exec.Command(b.self, awakeRole)
	cmd.Env = append(cmd.Environ(), "GODEBUG=asyncpreemptoff=1") // Go would interrupt the loops with signals
	return b.start(cmd)
}

// stayAwake spins on each core at idle priority, so any other thread displaces it at once. It returns only on failure.
func stayAwake() error {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return err
	}
	runtime.GOMAXPROCS(allowed.Count() + 1) // the loops never give theirs up
	failed := make(chan error)
	for core, left := 0, allowed.Count(); left > 0; core++ {
		if allowed.IsSet(core) {
			left--
			go func() { failed <- spinOn(core) }()
		}
	}
	return <-failed
}

func spinOn(core int) error {
	runtime.LockOSThread()
	var only unix.CPUSet
	only.Set(core)
	if err := unix.SchedSetaffinity(0, &only); err != nil {
		return err
	}
	if err := unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_IDLE}, 0); err != nil {
		return err
	}
	for {
		// A thread that yields gives the core to this one, which must hand it straight back. The call is raw, or Go's
		// monitor thread would wake at ordinary priority thousands of times a second to see whether it had blocked.
		if _, _, errno := unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0); errno != 0 {
			return errno
		}
	}
}
