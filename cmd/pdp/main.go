// Command pdp decides who may do what from a Datalog policy, and proves each answer.
package main

import (
	"os"

	"github.com/rose-ash/pdp/internal/cli"
)

func main() { os.Exit(cli.Main()) }
