// Command bench measures pdp beside a hand-written walk and other engines, and prints Markdown.
// It runs on Linux, from this directory. README.md has the method.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"strconv"

	"github.com/rose-ash/pdp/bench/internal/wire"
)

// The benchmark starts itself again in these roles.
const (
	workerRole   = "worker"
	nothingRole  = "serve-nothing"
	decodingRole = "serve-decoding"
	awakeRole    = "stay-awake"
	callersRole  = "call"
)

func main() {
	log.SetFlags(log.Ltime)
	if err := dispatch(os.Args[1:]); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func dispatch(args []string) error {
	switch {
	case len(args) == 1 && args[0] == workerRole:
		return catalog.Serve()
	case len(args) == 1 && args[0] == awakeRole:
		return stayAwake()
	case len(args) == 1 && args[0] == callersRole:
		return serveCallOrders()
	case len(args) == 2 && (args[0] == nothingRole || args[0] == decodingRole):
		port, err := strconv.Atoi(args[1])
		if err != nil {
			return err
		}
		if args[0] == decodingRole {
			return serveDecoding(wire.Port(port))
		}
		return wire.ServeNothing(wire.Port(port))
	}
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	return run(o, os.Stdout)
}
