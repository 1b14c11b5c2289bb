package server

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"github.com/rose-ash/pdp/internal/written"
)

// schemaTimeout bounds a change of the schema, which compiles every fact again.
const schemaTimeout = 5 * time.Minute

func init() { register(stageFacts, func() part { return schemaPart{} }) }

// schemaPart puts the stored schema in force, and lets the API replace it.
type schemaPart struct{}

func (schemaPart) addFlags(*pflag.FlagSet) {}

func (schemaPart) start(_ context.Context, s *server) error {
	schemas, err := written.FollowSchema(s.facts().store, &s.current.Holder)
	if err != nil {
		return fmt.Errorf("the stored schema cannot be used: %w", err)
	}
	s.api.ServeSchemaWrites(func(ctx context.Context, text string) (written.Receipt, error) {
		ctx, cancel := context.WithTimeout(ctx, schemaTimeout)
		defer cancel()
		return schemas.Put(ctx, text)
	})
	return nil
}
