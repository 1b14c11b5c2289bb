package main

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/rose-ash/pdp/bench/internal/process"
)

// callers is a process that repeats one API call from many clients. In the process that times the checks, its goroutines
// would delay the checks' own, and the server would be blamed.
type callers struct {
	*process.Process
	orders  *gob.Encoder
	tallies *gob.Decoder
}

// callOrder is one line of work for the callers: a new call to repeat, or a time for which to repeat the last one.
type callOrder struct {
	Method, URL string
	Body        []byte
	Length      time.Duration
}

type callTally struct{ Answered, Refused int64 }

// startCallers returns once the process is ready to make the call.
func (b *bench) startCallers(method, url string, body []byte) (*callers, error) {
	cmd := exec.Command(b.self, callersRole)
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	p, err := b.start(cmd)
	if err != nil {
		return nil, err
	}
	c := &callers{Process: p, orders: gob.NewEncoder(in), tallies: gob.NewDecoder(out)}
	_, err = c.send(callOrder{Method: method, URL: url, Body: body})
	return c, err
}

func (c *callers) repeatFor(length time.Duration) (callTally, error) {
	return c.send(callOrder{Length: length})
}

func (c *callers) send(order callOrder) (tally callTally, err error) {
	if err = c.orders.Encode(order); err == nil {
		err = c.tallies.Decode(&tally)
	}
	return tally, c.Blame(err)
}

// serveCallOrders is the callers' process. It returns only on failure.
func serveCallOrders() error {
	orders, tallies := gob.NewDecoder(os.Stdin), gob.NewEncoder(os.Stdout)
	var order callOrder // a later order leaves the call's fields as they are
	for {
		if err := orders.Decode(&order); err != nil {
			return err
		}
		tally, err := order.repeat()
		if err != nil {
			return err
		}
		if err := tallies.Encode(tally); err != nil {
			return err
		}
	}
}

func (o callOrder) repeat() (callTally, error) {
	if o.Length == 0 {
		return callTally{}, nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: largeCallers}}
	defer client.CloseIdleConnections()
	end := time.Now().Add(o.Length)
	var answered, refused atomic.Int64
	var clients errgroup.Group
	for range largeCallers {
		clients.Go(func() error {
			for {
				isAnswered, err := o.call(ctx, client)
				switch {
				case errors.Is(ctx.Err(), context.Canceled):
					return nil
				case err != nil:
					return err
				case isAnswered:
					answered.Add(1)
				default:
					refused.Add(1)
				}
				if time.Now().After(end) && answered.Load() > 0 { // a server that only refused would look fast
					cancel()
				}
			}
		})
	}
	err := clients.Wait()
	return callTally{answered.Load(), refused.Load()}, err
}

func (o callOrder) call(ctx context.Context, client *http.Client) (isAnswered bool, err error) {
	request, err := http.NewRequestWithContext(ctx, o.Method, o.URL, bytes.NewReader(o.Body))
	if err != nil {
		return false, err
	}
	request.Header.Set("Authorization", "Bearer "+apiToken)
	response, err := client.Do(request)
	if err != nil {
		return false, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK && response.StatusCode != http.StatusServiceUnavailable {
		return false, fmt.Errorf("the server answered %s", response.Status)
	}
	_, err = io.Copy(io.Discard, response.Body)
	return response.StatusCode == http.StatusOK, err
}
