package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/rose-ash/pdp/internal/policy"
)

// loadPolicy compiles the policy for a command that needs no server.
func loadPolicy(cmd *cobra.Command, flags *policyFlags) (*policy.Policy, error) {
	return nil, errors.New("the loader is not wired in yet")
}
