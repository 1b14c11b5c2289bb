package server

import (
	"context"
	"time"

	"github.com/spf13/pflag"

	"github.com/rose-ash/pdp/internal/policy"
)

func init() { register(stageRecords, func() part { return signingKeys{} }) }

// signingKeys keeps fresh the key sets that routes.yaml names by URL, so that no check waits for them.
type signingKeys struct{}

func (signingKeys) addFlags(*pflag.FlagSet) {}

func (signingKeys) start(ctx context.Context, s *server) error {
	const (
		startWait     = 3 * time.Second // after that the server starts, and denies tokens until the keys come
		checkInterval = 10 * time.Second
	)
	s.current.policy().Routes.FetchKeys(startWait)
	s.current.observe(func(_, next *policy.Policy) { next.Routes.FetchKeys(0) })
	s.background(ctx, "signing keys", func(ctx context.Context) error {
		for tick := time.Tick(checkInterval); ; {
			select {
			case <-tick:
				s.current.policy().Routes.FetchKeys(0)
			case <-ctx.Done():
				return nil
			}
		}
	})
	return nil
}
