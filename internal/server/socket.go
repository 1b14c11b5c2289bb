package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
)

// socketPath gives the path of unix:PATH, or of gRPC's spelling unix://PATH.
func socketPath(address string) (string, bool) {
	path, ok := strings.CutPrefix(address, "unix:")
	return strings.TrimPrefix(path, "//"), ok
}

func bind(ctx context.Context, address string, socketMode fs.FileMode) (net.Listener, error) {
	var config net.ListenConfig
	path, isSocket := socketPath(address)
	if !isSocket {
		return config.Listen(ctx, "tcp", address)
	}
	if path == "" {
		return nil, errors.New("the socket has no path")
	}
	if isAbandoned(ctx, path) {
		if err := os.Remove(path); err != nil {
			return nil, err
		}
	}
	socket, err := config.Listen(ctx, "unix", path)
	if err != nil || strings.HasPrefix(path, "@") { // an abstract socket has no file
		return socket, err
	}
	if err := os.Chmod(path, socketMode); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return socket, nil
}

// isAbandoned reports whether path is a socket that a killed process left behind.
func isAbandoned(ctx context.Context, path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if err == nil {
		_ = conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}

func addressOf(socket net.Listener) string {
	if socket.Addr().Network() == "unix" {
		return "unix:" + socket.Addr().String()
	}
	return socket.Addr().String()
}

// modeFlag is a file's permissions, in octal.
type modeFlag fs.FileMode

func (m *modeFlag) Set(text string) error {
	mode, err := strconv.ParseUint(text, 8, 9)
	if err != nil {
		return errors.New("write permissions in octal, such as 0660")
	}
	*m = modeFlag(mode)
	return nil
}

func (m *modeFlag) String() string { return fmt.Sprintf("%04o", uint32(*m)) }
func (*modeFlag) Type() string     { return "mode" }
