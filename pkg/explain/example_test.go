package explain_test

import (
	"fmt"
	"log"
	"os"

	"github.com/rose-ash/pdp/pkg/engine"
	"github.com/rose-ash/pdp/pkg/explain"
)

func Example() {
	source, err := engine.Parse("acl.dl", []byte(`member_of(ann, staff).
grant(staff, read, doc).
permit(S, A, R) :- member_of(S, G), grant(G, A, R).`))
	if err != nil {
		log.Fatal(err)
	}
	snapshot, err := engine.Compile(source)
	if err != nil {
		log.Fatal(err)
	}
	session := snapshot.Begin(engine.Request{})
	var proof engine.Proof
	allowed, err := session.Prove(engine.Fact{"permit", "ann", "read", "doc"}, &proof)
	session.Close()
	if err != nil {
		log.Fatal(err)
	}

	fmt.Printf("%s\n\n", explain.AppendLine(nil, proof.Steps))
	if err := explain.WriteTree(os.Stdout, proof.Steps); err != nil {
		log.Fatal(err)
	}
	answer := explain.Answer{Allowed: allowed, Reason: "granted", Proof: proof.Steps}
	fmt.Println(explain.Verify(snapshot, explain.Question{Subject: "ann", Action: "read", Resource: "doc"}, answer))
	fmt.Println(explain.Verify(snapshot, explain.Question{Subject: "eve", Action: "read", Resource: "doc"}, answer))
	// Output:
	// member_of(ann, staff); grant(staff, read, doc)
	//
	// permit(ann, read, doc)  by rule 1
	// ├─ member_of(ann, staff)  [acl.dl:1]
	// └─ grant(staff, read, doc)  [acl.dl:2]
	//
	// rule 1  permit(S,A,R) :- member_of(S,G), grant(G,A,R).  [acl.dl:3]
	// <nil>
	// step 0: the proof does not conclude permit(eve, read, doc)
}
