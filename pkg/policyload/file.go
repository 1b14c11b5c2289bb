package policyload

import (
	"crypto/sha256"
	"errors"
	"io"
	"os"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/format/textfile"
	"github.com/rose-ash/pdp/internal/policy"
)

const (
	maxFileBytes = 2<<30 - 1
	// A file is not read again while stat shows no change, if it is large or one of many. Others are, since that costs
	// little and some file systems cache what stat says.
	largeFileBytes = 64 << 10
	manyFiles      = 256
)

var errChanging = errors.New("the policy files kept changing while they were read; try again when they have stopped changing")

// summary is all that is remembered of a file between loads.
type summary struct {
	entry
	digest   policy.Digest
	size     int
	endsLine bool
	warnings diag.List
	readAt   time.Time
}

// file is a file during one load.
type file struct {
	summary
	decoded []byte                 // nil when it was not read, or has been handed out
	unpack  func() ([]byte, error) // reads the text of a bundle's file; nil for a directory's
}

// readFile reads and decodes a file. If stat shows that it is certainly unchanged, it reuses the earlier summary.
func readFile(e entry, earlier summary) (*file, error) {
	if e == earlier.entry && e.stamp.settledBy(earlier.readAt) {
		return &file{summary: earlier}, nil
	}
	now := time.Now()
	if e == earlier.entry && hasDigest(e.target, earlier.digest) {
		earlier.readAt = now
		return &file{summary: earlier}, nil
	}
	if e.stamp.size > maxFileBytes {
		return nil, diag.New(diag.Pos{File: e.path}, "the file holds 2 GiB or more", "split it into several")
	}
	f := &file{summary: summary{entry: e, readAt: now}}
	data, err := os.ReadFile(e.target)
	if err != nil {
		return nil, unreadable(e.path, err)
	}
	if f.decoded, f.warnings, err = textfile.Decode(e.path, data); err != nil {
		return nil, err
	}
	f.digest, f.size = sha256.Sum256(f.decoded), len(f.decoded)
	f.endsLine = f.size > 0 && f.decoded[f.size-1] == '\n'
	return f, nil
}

// hasDigest confirms that a file which was read just after a change is still the same, without holding it in memory.
// It is false for a file that decoding changes, which is then read whole.
func hasDigest(path string, digest policy.Digest) bool {
	content, err := os.Open(path)
	if err != nil {
		return false
	}
	defer content.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, content)
	return err == nil && policy.Digest(hash.Sum(nil)) == digest
}

func (l *listing) open(relative string) (*file, error) {
	e, err := l.find(relative)
	if err != nil {
		return nil, err
	}
	return readFile(e, summary{})
}

// text returns the decoded text and drops its own reference, so that the memory can be freed after parsing.
func (f *file) text() ([]byte, error) {
	if text := f.decoded; text != nil {
		f.decoded = nil
		return text, nil
	}
	if f.unpack != nil {
		return f.unpack()
	}
	again, err := readFile(f.entry, summary{})
	if err != nil || again.digest != f.digest {
		return nil, errChanging
	}
	return again.decoded, nil
}

func (f *file) record() policy.File {
	return policy.File{Path: f.path, Digest: f.digest, Size: f.size, Named: f.format == nil}
}
