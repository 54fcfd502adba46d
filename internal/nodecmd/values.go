package nodecmd

import (
	"errors"
	"log/slog"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// ParseSize reads a positive number of bytes, such as 500GB or 2TiB.
func ParseSize(text string) (int64, error) {
	// humanize drops commas, and would read 1,5TB as fifteen.
	n, err := humanize.ParseBytes(text)
	if err != nil || n == 0 || n > math.MaxInt64 || strings.Contains(text, ",") {
		return 0, errors.New("write a size above zero, like 500GB or 1.5TiB")
	}
	return int64(n), nil
}

type size int64

func (*size) Type() string { return "size" }

func (s *size) Set(text string) error {
	n, err := ParseSize(text)
	*s = size(n)
	return err
}

// String is exact, since it is passed on to other nodes.
func (s *size) String() string {
	if *s > 0 && *s%humanize.MiByte == 0 {
		return strconv.FormatInt(int64(*s/humanize.MiByte), 10) + "MiB"
	}
	return strconv.FormatInt(int64(*s), 10)
}

// A duration is positive, since the node takes zero for its default.
type duration time.Duration

func (*duration) Type() string     { return "duration" }
func (d *duration) String() string { return time.Duration(*d).String() }

func (d *duration) Set(text string) error {
	parsed, err := time.ParseDuration(text)
	if err != nil || parsed <= 0 {
		return errors.New("write a time above zero, like 500ms, 90s or 15m")
	}
	*d = duration(parsed)
	return nil
}

type address string

func (*address) Type() string     { return "host:port" }
func (a *address) String() string { return string(*a) }

func (a *address) Set(text string) error {
	_, port, _ := net.SplitHostPort(text) // the port is empty after an error
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return errors.New("write HOST:PORT, with a port from 1 to 65535")
	}
	*a = address(text)
	return nil
}

type logLevel slog.Level

func (*logLevel) Type() string     { return "level" }
func (l *logLevel) String() string { return strings.ToLower(slog.Level(*l).String()) }

func (l *logLevel) Set(text string) error {
	if (*slog.Level)(l).UnmarshalText([]byte(text)) != nil {
		return errors.New("use debug, info, warn or error")
	}
	return nil
}

type logFormat string

const (
	textFormat logFormat = "text"
	jsonFormat logFormat = "json"
)

func (*logFormat) Type() string     { return "format" }
func (f *logFormat) String() string { return string(*f) }

func (f *logFormat) Set(text string) error {
	if *f = logFormat(text); *f != textFormat && *f != jsonFormat {
		return errors.New("use text or json")
	}
	return nil
}
