package auditsink_test

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/rose-ash/pdp/pkg/auditsink"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func Example() {
	dir := must(os.MkdirTemp("", "audit"))
	defer os.RemoveAll(dir)

	log := must(auditsink.Open(dir, auditsink.Options{}))
	defer log.Close()
	fmt.Println(errors.Join(
		log.Append(auditsink.Record{ID: "a", Subject: "user:ann", Action: "read", Resource: "post:1", Allowed: true, Reason: "granted"}),
		log.Append(auditsink.Record{ID: "b", Subject: "user:bob", Action: "edit", Resource: "post:1", Reason: "no_grant"}),
	))

	reader := must(auditsink.OpenReader(dir))
	defer reader.Close()
	for record, err := range reader.Records(context.Background(), auditsink.Filter{Effect: "deny"}) {
		fmt.Println(record.Seq, record.Subject, record.Reason, err)
	}
	fmt.Println(reader.Verify(context.Background()))
	// Output:
	// <nil>
	// 2 user:bob no_grant <nil>
	// <nil>
}

func ExampleLog_Ship() {
	dir := must(os.MkdirTemp("", "audit"))
	defer os.RemoveAll(dir)
	log := must(auditsink.Open(dir, auditsink.Options{}))
	defer log.Close()

	// A program would run Ship in a goroutine for as long as it lives.
	ended, end := context.WithCancel(context.Background())
	end()
	for _, subject := range []string{"user:ann", "user:bob"} {
		err := errors.Join(log.Append(auditsink.Record{Subject: subject}),
			log.Ship(ended, "printer", func(_ context.Context, records []auditsink.Record) error {
				for _, record := range records {
					fmt.Println(record.Seq, record.Subject)
				}
				return nil
			}))
		if err != nil {
			panic(err)
		}
	}
	// Output:
	// 1 user:ann
	// 2 user:bob
}
