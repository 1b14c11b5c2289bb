package testkit

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

// PostgresPassword is that of the role in every [Postgres] URL.
const PostgresPassword = "hunter2-of-the-test"

// Postgres is a throwaway PostgreSQL cluster on loopback.
type Postgres struct {
	Addr string

	dir       string
	owner     *syscall.Credential // nil unless the test runs as root, which PostgreSQL refuses to
	process   *Process
	databases int
}

// StartPostgres makes a cluster and starts it. It is removed when the test ends.
func StartPostgres(t testing.TB) *Postgres {
	t.Helper()
	initdb := Tool(t, "initdb")
	dir, err := os.MkdirTemp("", "pdp-postgres") // another user could not enter t.TempDir's parent
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	p := &Postgres{Addr: FreeAddr(t), dir: dir}
	WriteFiles(t, dir, map[string]string{"password": PostgresPassword})
	if os.Geteuid() == 0 {
		p.owner = nobody(t)
		if err := os.Chown(dir, int(p.owner.Uid), int(p.owner.Gid)); err != nil {
			t.Fatal(err)
		}
	}
	MustRun(t, p.command(initdb, "-D", "data", "-U", "pdp", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-locale", "--no-sync"))
	p.Start(t)
	return p
}

func nobody(t testing.TB) *syscall.Credential {
	t.Helper()
	account, err := user.Lookup("nobody")
	if err != nil {
		t.Fatal(err)
	}
	uid, _ := strconv.ParseUint(account.Uid, 10, 32) // always numbers on Unix
	gid, _ := strconv.ParseUint(account.Gid, 10, 32)
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
}

func (p *Postgres) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.SysProcAttr = p.dir, &syscall.SysProcAttr{Credential: p.owner}
	return cmd
}

// Start starts the cluster, also after Stop, and waits until it takes connections.
func (p *Postgres) Start(t testing.TB) {
	t.Helper()
	host, port, _ := net.SplitHostPort(p.Addr)
	p.process = Start(t, p.command(Tool(t, "postgres"), "-D", filepath.Join(p.dir, "data"), "-h", host, "-p", port, "-k", "",
		"-c", "fsync=off", "-c", "shared_buffers=16MB"))
	t.Cleanup(p.Stop) // before the kill, which would leave shared memory behind
	p.process.Await(t, "PostgreSQL to start", func() bool { return strings.Contains(p.process.Output(), "ready to accept connections") })
}

// Stop ends the cluster as a crash would: it must recover when it starts again.
func (p *Postgres) Stop() {
	_ = p.process.Signal(syscall.SIGQUIT) // fails only if it has ended already
	p.process.Wait()
}

// NewDatabase makes an empty database and returns its URL.
func (p *Postgres) NewDatabase(t testing.TB) string {
	t.Helper()
	p.databases++
	name := fmt.Sprint("fleet", p.databases)
	SQL(t, p.URL("postgres"), "CREATE DATABASE "+name)
	return p.URL(name)
}

// URL gives the URL of one of the cluster's databases.
func (p *Postgres) URL(database string) string {
	return fmt.Sprintf("postgres://pdp:%s@%s/%s?sslmode=disable", PostgresPassword, p.Addr, database)
}

// SQL runs statements on a connection of their own, and returns the rows of the last, a line each
// with | between the values.
func SQL(t testing.TB, url, statements string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := pgconn.Connect(ctx, url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(ctx)
	results, err := conn.Exec(ctx, statements).ReadAll()
	if err != nil {
		t.Fatalf("%.200s: %v", statements, err)
	}
	var lines []string
	for _, row := range results[len(results)-1].Rows {
		lines = append(lines, string(bytes.Join(row, []byte("|"))))
	}
	return strings.Join(lines, "\n")
}
