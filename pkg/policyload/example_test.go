package policyload_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/rose-ash/pdp/pkg/engine"
	"github.com/rose-ash/pdp/pkg/policyload"
)

func permits(policy *policyload.Policy, subject, action, resource string) bool {
	session := policy.Snapshot.Begin(engine.Request{At: time.Now()})
	defer session.Close()
	allowed, err := session.Holds(engine.Fact{"permit", subject, action, resource})
	return allowed && err == nil
}

func ExampleLoad() {
	policy, err := policyload.Load("testdata/blog")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(permits(policy, "user:ann", "edit", "post:1"), permits(policy, "user:bob", "edit", "post:1"))
	// Output: true false
}

func ExampleError() {
	_, err := policyload.Load("testdata/broken")
	if failure, ok := errors.AsType[*policyload.Error](err); ok {
		for _, problem := range failure.Problems {
			fmt.Println(problem.File, problem.Line, problem.Cause)
		}
	}
	// Output: deny.csv 2 this row has nothing under "resource"
}

func ExampleWatch() {
	dir, _ := os.MkdirTemp("", "policy")
	defer os.RemoveAll(dir)
	_ = os.CopyFS(dir, os.DirFS("testdata/blog"))

	swapped, failed := make(chan *policyload.Policy, 1), make(chan error, 1)
	watcher, err := policyload.Watch(dir, policyload.Options{
		OnSwap:  func(policy *policyload.Policy) { swapped <- policy },
		OnError: func(err error) { failed <- err },
	})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer watcher.Close()
	fmt.Println("at first:", permits(<-swapped, "user:ann", "edit", "post:1"))

	_ = os.WriteFile(filepath.Join(dir, "bans.dl"), []byte("deny(user:ann, edit, site:blog).\n"), 0o644)
	fmt.Println("after a ban:", permits(<-swapped, "user:ann", "edit", "post:1"))

	_ = os.WriteFile(filepath.Join(dir, "bans.dl"), []byte("deny(user:ann, edit\n"), 0o644)
	<-failed
	fmt.Println("after a bad edit:", permits(watcher.Policy(), "user:ann", "edit", "post:1"), watcher.Err() != nil)
	// Output:
	// at first: true
	// after a ban: false
	// after a bad edit: false true
}
