package server

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/rose-ash/pdp/internal/policy/bundle/follow"
)

// DefaultDataDir is where a server keeps its data unless told otherwise.
const DefaultDataDir = "./pdp-data"

// Config holds the settings of one server. Its flags fill it.
type Config struct {
	version string

	policyDir    string
	dataDir      string
	grpcAddr     string
	httpAddr     string
	proxy        string
	apiAddr      string
	apiTokenFile string
	apiTokens    string
	healthAddr   string
	socketMode   modeFlag
	dryRun       bool
	tls          tlsConfig
	drain        time.Duration
	stopTimeout  time.Duration
	logLevel     slog.Level
	logFormat    string

	bundles    follow.Settings
	facts      factsConfig
	audit      auditConfig
	federation federationConfig
	spicedb    spicedbConfig
}

func NewConfig(version string) *Config { return &Config{version: version} }

func (c *Config) AddFlags(flags *pflag.FlagSet) {
	flags.StringVar(&c.policyDir, "policy", "", "read and watch the policy at `LOCATION`: a directory, or a bundle's file, https:// or oci:// URL (required)")
	c.addBundleFlags(flags)
	flags.StringVar(&c.dataDir, "data-dir", DefaultDataDir, "keep the server's data, such as the audit log, in `DIR`")
	flags.StringVar(&c.grpcAddr, "grpc-addr", "127.0.0.1:9191", "answer Envoy's gRPC checks on `ADDR`")
	flags.StringVar(&c.httpAddr, "http-addr", "127.0.0.1:9192", "answer a proxy's HTTP checks on `ADDR`")
	choiceFlag(flags, &c.proxy, "proxy", "the dialect of HTTP checks", "envoy", "nginx", "ingress-nginx", "forward-auth")
	flags.StringVar(&c.apiAddr, "api-addr", "127.0.0.1:8181", "serve the API on `ADDR`")
	flags.StringVar(&c.apiTokenFile, "api-token-file", "", "require the bearer token in `FILE`; with no token the API is read-only and on loopback")
	flags.StringVar(&c.apiTokens, "api-tokens", "", "accept the named, scoped tokens whose hashes `FILE` lists")
	flags.StringVar(&c.healthAddr, "health-addr", "127.0.0.1:9193", "serve /healthz, /readyz and /metrics on `ADDR`")
	flags.BoolVar(&c.dryRun, "dry-run", false, "let every proxied request through, and record the true decision")
	flags.Func("istio-status", "refuse to start if `TEXT`, the pod's annotation sidecar.istio.io/status, is empty", requireIstioProxy)
	c.socketMode = 0o660
	flags.Var(&c.socketMode, "socket-mode", "give Unix sockets the permissions `MODE`")
	c.tls.addFlags(flags)
	flags.DurationVar(&c.drain, "drain", 2*time.Second, "after SIGTERM, fail /readyz but keep answering for this long")
	flags.DurationVar(&c.stopTimeout, "stop-timeout", 10*time.Second, "after the drain, wait this long for requests in flight and for audit records to be shipped")
	flags.TextVar(&c.logLevel, "log-level", slog.LevelInfo, "log from `LEVEL` up: debug, info, warn or error")
	choiceFlag(flags, &c.logFormat, "log-format", "the format of log lines", "text", "json")
	c.facts.addFlags(flags)
	c.audit.addFlags(flags)
	c.federation.addFlags(flags)
	c.spicedb.addFlags(flags)
}

func requireIstioProxy(status string) error {
	if status == "" {
		return errors.New("Istio did not inject its proxy into this pod, so no request would be checked; " + //nolint:staticcheck // a proper name
			"include pdp.sidecar.istioLabels in the pod's labels, or set istio.ownProxy if the pod defines the proxy itself")
	}
	return nil
}

// choiceFlag declares a flag that takes one of a few words. The first is its default.
func choiceFlag(flags *pflag.FlagSet, value *string, name, usage string, words ...string) {
	*value = words[0]
	flags.Var(choice{value, words}, name, usage)
}

type choice struct {
	value *string
	words []string
}

func (c choice) Set(word string) error {
	if !slices.Contains(c.words, word) {
		return fmt.Errorf("choose from %s", strings.Join(c.words, ", "))
	}
	*c.value = word
	return nil
}

func (c choice) String() string { return *c.value }
func (c choice) Type() string   { return strings.Join(c.words, "|") }
