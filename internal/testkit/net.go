package testkit

import (
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"testing"
	"time"
)

// patience bounds every wait. It is generous because tests share a busy machine.
const patience = 60 * time.Second

// Eventually polls until done returns true, and fails the test if it never
// does. what completes the sentence "waiting for ...".
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %v waiting for %s", patience, what)
		}
	}
}

// FreePort reserves a loopback TCP port for the rest of the test.
//
// The port lies below the range that the kernel gives to outgoing connections,
// and a UDP socket of the same number keeps other test processes from picking
// it, so it stays free until a server binds it, and across a restart.
func FreePort(t testing.TB) int {
	t.Helper()
	const first, count = 20000, 12000
	for range 1000 {
		port := first + rand.IntN(count)
		claim, err := net.ListenPacket("udp", loopback(port))
		if err != nil {
			continue
		}
		t.Cleanup(func() { claim.Close() })
		if listener, err := net.Listen("tcp", loopback(port)); err == nil {
			listener.Close()
			return port
		}
	}
	t.Fatal("no free loopback port")
	return 0
}

// FreeAddr is [FreePort] in the form 127.0.0.1:PORT.
func FreeAddr(t testing.TB) string {
	t.Helper()
	return loopback(FreePort(t))
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// Listening reports whether addr accepts TCP connections.
func Listening(addr string) bool {
	conn, err := net.DialTimeout("tcp", addr, patience)
	if err != nil {
		return false
	}
	conn.Close()
	return true
}

// client uses no proxy, follows no redirect and leaves no idle connection.
var client = &http.Client{
	Timeout:       patience,
	Transport:     &http.Transport{DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Healthy reports whether a GET of url answers 200.
func Healthy(url string) bool {
	resp, err := client.Get(url)
	if err != nil {
		return false
	}
	defer resp.Body.Close()
	return resp.StatusCode == http.StatusOK
}

// A Response is an HTTP response, read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

// Get sends a GET with the given header names and values, in pairs.
func Get(t testing.TB, url string, headers ...string) Response {
	t.Helper()
	return Do(t, http.MethodGet, url, nil, headers...)
}

// Do sends a request with the given header names and values, in pairs. The
// body may be nil.
func Do(t testing.TB, method, url string, body io.Reader, headers ...string) Response {
	t.Helper()
	req, err := http.NewRequest(method, url, body)
	if err != nil {
		t.Fatal(err)
	}
	for i := 0; i < len(headers); i += 2 {
		req.Header.Add(headers[i], headers[i+1])
	}
	if host := req.Header.Get("Host"); host != "" {
		req.Host = host
	}
	resp, err := client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatalf("%s %s: %v", method, url, err)
	}
	return Response{Status: resp.StatusCode, Header: resp.Header, Body: string(text)}
}
