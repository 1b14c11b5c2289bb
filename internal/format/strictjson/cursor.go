package strictjson

import (
	"bytes"
	"encoding/json"
	"errors"

	"github.com/rose-ash/pdp/internal/parallel"
)

// cursor takes apart text that is known to be well formed.
type cursor struct{ rest []byte }

// peek skips to the next byte that starts a value or ends a container.
func (c *cursor) peek() byte {
	for c.rest[0] <= ' ' || c.rest[0] == ',' || c.rest[0] == ':' {
		c.skip(1)
	}
	return c.rest[0]
}

func (c *cursor) skip(n int) { c.rest = c.rest[n:] }

// quoted takes a string as it is spelt, with its quotes.
func (c *cursor) quoted() (spelt []byte, hasEscapes bool) {
	end := 1 + bytes.IndexByte(c.rest[1:], '"')
	if bytes.IndexByte(c.rest[:end], '\\') >= 0 {
		for end, hasEscapes = 1, true; c.rest[end] != '"'; end++ {
			if c.rest[end] == '\\' {
				end++
			}
		}
	}
	spelt = c.rest[:end+1]
	c.skip(end + 1)
	return spelt, hasEscapes
}

func (c *cursor) text() (string, error) {
	spelt, hasEscapes := c.quoted()
	if !hasEscapes {
		return string(spelt[1 : len(spelt)-1]), nil
	}
	if HasHalfSurrogate(spelt) {
		return "", errors.New("holds half of a surrogate pair")
	}
	var text string
	if json.Unmarshal(spelt, &text) != nil {
		return "", errors.New("is not JSON")
	}
	return text, nil
}

// word takes a number, true, false or null.
func (c *cursor) word() []byte {
	end := bytes.IndexAny(c.rest, " \t\r\n,]}")
	if end < 0 {
		end = len(c.rest)
	}
	word := c.rest[:end]
	c.skip(end)
	return word
}

// pace yields the core now and then in a long text, and never in a usual request's.
type pace struct{ yieldedAt int }

func (p *pace) reach(offset int) {
	const bytesPerYield = 16 << 10
	if offset-p.yieldedAt > bytesPerYield {
		p.yieldedAt = offset
		parallel.Yield()
	}
}
