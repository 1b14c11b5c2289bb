package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/format/keyfile"
	"github.com/rose-ash/pdp/internal/policy/bundle"
	"github.com/rose-ash/pdp/internal/server"
	"github.com/rose-ash/pdp/pkg/policyload"
)

// bundleDescription is what inspect --json and build --json print.
type bundleDescription struct {
	ID       bundle.Digest       `json:"id"`
	Name     string              `json:"name,omitempty"`
	Revision string              `json:"revision"`
	BuiltAt  time.Time           `json:"built_at"`
	BuiltBy  string              `json:"built_by"`
	SignedBy []keyfile.PublicKey `json:"signed_by"`
	Facts    int                 `json:"facts"`
	Size     int64               `json:"size"`
	Compiled bool                `json:"compiled"` // for this pdp
	Files    []bundle.File       `json:"files"`

	MatchesText bool `json:"matches_text,omitempty"` // checked by --recompile
}

func describeBundle(h *bundle.Header) bundleDescription {
	return bundleDescription{
		ID: h.ID, Name: h.Name, Revision: h.Revision, BuiltAt: h.BuiltAt.UTC(), BuiltBy: h.BuiltBy, SignedBy: append([]keyfile.PublicKey{}, h.Signers...),
		Facts: h.Facts, Size: h.Size, Compiled: policyload.Internal{}.IsCompiled(h.Manifest), Files: append([]bundle.File{}, h.Files...),
	}
}

func newInspectCommand() *cobra.Command {
	var loader policyload.Internal
	var path string
	var asJSON, recompile bool
	cmd := &cobra.Command{
		Use:   "inspect BUNDLE",
		Short: "Show what a bundle holds",
		Long: `Check a bundle's hashes and signatures, and show its revision, its signers and its files.
BUNDLE is a file, or an https:// or oci:// URL.

Servers use the compiled facts and rules, not the text. Before you review the text, use --recompile to check that they match.`,
		Example: `  pdp inspect policy.bundle --recompile
  pdp inspect oci://registry.example/blog/policy:production --file routes.yaml`,
		Args: namedArgs("BUNDLE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			return loader.Open(cmd.Context(), args[0], func(b *bundle.Bundle) error {
				err := b.VerifyRest()
				if err == nil && recompile {
					err = loader.Recompile(b)
				}
				description := describeBundle(b.Header)
				description.MatchesText = recompile
				switch {
				case err != nil:
					return err
				case path != "":
					return printBundledFile(cmd, b, path)
				case asJSON:
					return printJSON(cmd, description)
				}
				return printBundle(cmd, description)
			})
		},
	}
	cmd.Flags().StringVar(&path, "file", "", "print the bundle's file `PATH` instead")
	cmd.Flags().BoolVar(&recompile, "recompile", false, "compile the bundle's text again, and fail unless it gives the compiled facts and rules")
	server.AddBundleFlags(cmd.Flags(), &loader.Bundles)
	addJSONFlag(cmd, &asJSON)
	cmd.MarkFlagsMutuallyExclusive("file", "json")
	return cmd
}

func printBundle(cmd *cobra.Command, d bundleDescription) error {
	compiled := "yes"
	switch {
	case !d.Compiled:
		compiled = "for another version of pdp, so this one compiles its text"
	case d.MatchesText:
		compiled = "yes, and it matches the text"
	}
	err := printTable(cmd, [][]string{
		{"name", cmp.Or(d.Name, "-")},
		{"revision", d.Revision},
		{"built", d.BuiltAt.Format(time.RFC3339) + " by pdp " + d.BuiltBy},
		{"signature", describeSigners(d.SignedBy)},
		{"facts", strconv.Itoa(d.Facts)},
		{"bytes", strconv.FormatInt(d.Size, 10)},
		{"compiled", compiled},
	})
	rows := [][]string{nil, {"FILE", "BYTES"}}
	for _, f := range d.Files {
		rows = append(rows, []string{f.Path, strconv.Itoa(f.Size)})
	}
	return cmp.Or(err, printTable(cmd, rows))
}

func describeSigners(signers []keyfile.PublicKey) string {
	if len(signers) == 0 {
		return "not signed"
	}
	keys := make([]string, len(signers))
	for i, key := range signers {
		keys[i] = key.String()
	}
	return "signed by " + strings.Join(keys, " and ")
}

// printBundledFile gives a pipe the file's very bytes, and a terminal its text with nothing that it would act on.
func printBundledFile(cmd *cobra.Command, b *bundle.Bundle, path string) error {
	if !slices.ContainsFunc(b.Files, func(f bundle.File) bool { return f.Path == path }) {
		return fmt.Errorf("the bundle has no file %s; leave out --file to list them", diag.Quote(path))
	}
	content, err := b.Read(bundle.TextSection(path))
	if err != nil {
		return err
	}
	if !isTerminal(cmd.OutOrStdout()) {
		_, err = cmd.OutOrStdout().Write(content)
		return err
	}
	return writeRows(cmd.OutOrStdout(), func(yield func([]string) bool) {
		for line := range strings.Lines(string(content)) {
			if !yield(strings.Split(strings.TrimRight(line, "\r\n"), "\t")) {
				return
			}
		}
	})
}
