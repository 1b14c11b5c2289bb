package cli

import (
	"fmt"
	"maps"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/rose-ash/pdp/internal/diag"
)

const variablePrefix = "PDP_"

// flagsFromEnvironment fills each flag that the command line left out from its PDP_* variable.
// A variable that is set but empty counts, since an empty address turns a listener off.
func flagsFromEnvironment(cmd *cobra.Command) error {
	flags := map[string]*pflag.Flag{}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if flag.Name != "help" {
			flags[variablePrefix+strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))] = flag
		}
	})
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		flag, known := flags[name]
		if known && !flag.Changed {
			if err := flag.Value.Set(value); err != nil {
				return fmt.Errorf("%s is not a valid --%s: %w", name, flag.Name, err)
			}
			flag.Changed = true
		}
		// Other names cannot be refused: Kubernetes sets PDP_PORT and more for a Service named pdp.
		if !known && strings.HasPrefix(name, variablePrefix) {
			if meant := diag.Nearest(name, maps.Keys(flags)); meant != "" {
				printFaults(cmd, "warning", fmt.Errorf("%s is ignored; did you mean %s?", name, meant))
			}
		}
	}
	return nil
}
