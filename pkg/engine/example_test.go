package engine_test

import (
	"fmt"
	"log"

	"github.com/rose-ash/pdp/pkg/engine"
)

func Example() {
	source, err := engine.Parse("family.dl", []byte(`
		parent(ann, bob).
		ancestor(X, Y) :- parent(X, Y).
		ancestor(X, Z) :- parent(X, Y), ancestor(Y, Z).`))
	if err != nil {
		log.Fatal(err)
	}
	snapshot, err := engine.Compile(source)
	if err != nil {
		log.Fatal(err)
	}
	session := snapshot.Begin(engine.Request{Facts: []engine.Fact{{"parent", "bob", "cai"}}})
	defer session.Close()

	var proof engine.Proof
	holds, err := session.Prove(engine.Fact{"ancestor", "ann", "cai"}, &proof)
	fmt.Println(holds, err)
	for _, step := range proof.Steps {
		fmt.Println(step.Fact, step.Origin, step.From)
	}
	fmt.Println(session.Lookup(engine.Pattern{Predicate: "ancestor", Bound: map[int]string{0: "ann"}}, engine.Page{}))
	// Output:
	// true <nil>
	// ancestor(ann, cai) family.dl:4 [1 2]
	// parent(ann, bob) family.dl:2 []
	// ancestor(bob, cai) family.dl:3 [3]
	// parent(bob, cai) request []
	// [bob cai] false <nil>
}
