package server

import (
	"context"
	"errors"

	"github.com/spf13/pflag"

	"github.com/rose-ash/pdp/internal/datadir"
)

func init() { register(stageStorage, func() part { return dataDirPart{} }) }

// dataDirPart makes the data directory and holds it for all the parts that write there.
type dataDirPart struct{}

func (dataDirPart) addFlags(*pflag.FlagSet) {}

func (dataDirPart) start(_ context.Context, s *server) error {
	lock, err := datadir.Acquire(s.config.dataDir)
	switch {
	case err == nil:
		s.onStop(func(context.Context) error { return lock.Release() })
	case !errors.Is(err, datadir.ErrInUse) && !s.audit().wanted():
		// With no audit log a server may have nothing to write, and may run on a read-only file system.
		s.log.Warn("going on without a data directory", "error", err)
		return nil
	}
	return err
}
