package cli

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/rose-ash/pdp/internal/factdb"
	"github.com/rose-ash/pdp/internal/live"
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
	return withWrittenFacts(cmd, p, flags.dataDir)
}

// withWrittenFacts adds the facts of a data directory, which may be "" and may be in use by a server.
func withWrittenFacts(cmd *cobra.Command, files *policy.Policy, dataDir string) (*policy.Policy, error) {
	if dataDir == "" || !factdb.Exists(dataDir) {
		return files, nil
	}
	db, err := factdb.OpenReadOnly(dataDir)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	var holder live.Holder
	if err := holder.SetFiles(files); err != nil {
		return nil, err
	}
	if _, err := db.Load(&holder); err != nil {
		return nil, err
	}
	for _, group := range holder.State().OrphanGroups() {
		if group.Restricts {
			return nil, fmt.Errorf("a server would deny everything, since facts that restrict access are orphaned: %s", group)
		}
		printFaults(cmd, "warning", fmt.Errorf("facts are orphaned: %s", group))
	}
	return holder.Policy(), nil
}
