package server

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/pflag"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/factdb"
	"github.com/rose-ash/pdp/internal/fleet"
	"github.com/rose-ash/pdp/internal/live"
	"github.com/rose-ash/pdp/internal/written"
)

func init() {
	register(stageFacts, func() part { return &factsPart{} })
	register(stageFronts, func() part { return factsFront{} })
}

// factsPart puts the written facts in force, from the data directory or from a fleet's database.
type factsPart struct {
	postgres    string
	poll        time.Duration
	maxAge      time.Duration
	atLeastWait time.Duration

	store  written.Store // one of the next two
	local  *written.Local
	member *fleet.Member
}

// facts gives the part to the others. Its store is there for the parts that start after it.
func (s *server) facts() *factsPart { return partOf[*factsPart](s) }

func (f *factsPart) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&f.postgres, "postgres", "", "share written facts and the audit log with a fleet, in the database at `URL`")
	flags.DurationVar(&f.poll, "postgres-poll", 2*time.Second, "look this often for changes that came with no notification")
	flags.DurationVar(&f.maxAge, "postgres-max-age", 0, "deny everything once the database has been out of reach for this long (default never)")
	flags.DurationVar(&f.atLeastWait, "at-least-timeout", 2*time.Second, "wait this long for the write that a call names in at_least")
}

func (f *factsPart) start(ctx context.Context, s *server) error {
	switch {
	case f.poll <= 0 || f.atLeastWait <= 0:
		return errors.New("--postgres-poll and --at-least-timeout must be more than 0")
	case f.maxAge != 0 && f.postgres == "":
		return errors.New("--postgres-max-age needs --postgres")
	case f.maxAge != 0 && f.maxAge < 2*f.poll:
		return errors.New("--postgres-max-age must be at least twice --postgres-poll, or a healthy server would deny between two polls")
	}
	db, err := f.openFile(s)
	if err != nil {
		return err
	}
	report := s.reportGrants
	if !s.audit().wanted() {
		report = nil
	}
	if f.postgres != "" {
		return f.join(ctx, s, db, report)
	}
	f.local, err = written.OpenLocal(db, &s.current.Holder, report)
	f.store = f.local
	return err
}

// openFile gives nil for a server that has no facts on its disk, and can or need keep none there.
func (f *factsPart) openFile(s *server) (*factdb.DB, error) {
	existed := factdb.Exists(s.config.dataDir)
	if !existed && f.postgres == "" && s.config.apiTokenFile == "" {
		return nil, nil
	}
	db, err := factdb.Open(s.config.dataDir)
	switch {
	case err == nil:
		s.onStop(func(context.Context) error { return db.Close() })
	case !existed:
		s.log.Warn("no facts can be kept on the disk", "error", err)
		return nil, nil
	}
	return db, err
}

// reportGrants adds to the grant activity of the audit log, which must have started.
func (s *server) reportGrants(changes ...audit.Change) {
	_ = s.audit().log.Report(changes...) // the log reports its own failures, and the changes stand
}

// factsFront takes writes and follows the fleet, once the audit log is there to record them.
type factsFront struct{}

func (factsFront) addFlags(*pflag.FlagSet) {}

func (factsFront) start(ctx context.Context, s *server) error {
	f := s.facts()
	s.api.ServeFacts(api.Facts{Store: f.store, State: s.current.State, Wait: f.atLeastWait})
	api.AddStatus(s.api, "written", func() int { return s.current.State().Len(live.Written) })
	if f.member != nil {
		return f.follow(ctx, s)
	}
	s.background(ctx, "removing expired facts", func(ctx context.Context) error {
		for tick := time.Tick(time.Hour); ; {
			select {
			case now := <-tick:
				if err := f.local.Sweep(ctx, now); err != nil {
					s.log.Warn("removing expired facts failed", "error", err)
				}
			case <-ctx.Done():
				return nil
			}
		}
	})
	return nil
}
