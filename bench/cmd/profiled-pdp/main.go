// Command profiled-pdp is pdp under a CPU profile: profiled-pdp FILE serve ...
package main

import (
	"log"
	"os"
	"runtime/pprof"
	"slices"

	"github.com/rose-ash/pdp/internal/cli"
)

func main() {
	if len(os.Args) < 2 {
		log.Fatal("usage: profiled-pdp FILE [pdp's arguments]")
	}
	profile, err := os.Create(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	if err := pprof.StartCPUProfile(profile); err != nil {
		log.Fatal(err)
	}
	os.Args = slices.Delete(os.Args, 1, 2)
	code := cli.Main()
	pprof.StopCPUProfile()
	os.Exit(code)
}
