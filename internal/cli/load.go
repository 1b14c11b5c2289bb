package cli

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policydir"
)

// loadPolicy compiles the policy for a command that needs no server, and prints its warnings.
func loadPolicy(cmd *cobra.Command, flags *policyFlags) (*policy.Policy, error) {
	if flags.dataDir != "" {
		if info, err := os.Stat(flags.dataDir); err != nil || !info.IsDir() {
			return nil, fmt.Errorf("--data-dir: %s is not a directory; give the one that the server uses", flags.dataDir)
		}
	}
	p, err := policydir.Load(flags.dir)
	if err != nil {
		return nil, err
	}
	printFaults(cmd, "warning", p.Warnings.Err())
	return p, nil
}
