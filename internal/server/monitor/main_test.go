package monitor_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/test/must"
)

func TestMain(m *testing.M) {
	localcluster.RunNodeIfAsked()
	os.Exit(m.Run())
}

// fetch returns the body of an answer with this status.
func fetch(url string, status int) (string, error) {
	answer, err := http.Get(url)
	if err != nil {
		return "", err
	}
	defer answer.Body.Close() //nolint:errcheck // it is only read
	body, err := io.ReadAll(answer.Body)
	if err == nil && answer.StatusCode != status {
		err = fmt.Errorf("%s: status %d, want %d: %s", url, answer.StatusCode, status, body)
	}
	return string(body), err
}

// An endpoint is the URL of a process's monitoring.
type endpoint string

func (e endpoint) await(t *testing.T, path string, status int) (body string) {
	t.Helper()
	must.Eventually(t, func() (err error) {
		body, err = fetch(string(e)+path, status)
		return err
	})
	return body
}

// scrape returns the value of each series, by its name and labels.
func (e endpoint) scrape(t *testing.T) map[string]float64 {
	t.Helper()
	values := map[string]float64{}
	for line := range strings.Lines(e.await(t, "/metrics", 200)) {
		if i := strings.LastIndex(line, " "); !strings.HasPrefix(line, "#") {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[i:]), 64)
			must.Succeed(t, err)
			values[line[:i]] = value
		}
	}
	return values
}

// awaitSums returns once each series, summed over the endpoints, has its value.
func awaitSums(t *testing.T, want map[string]float64, endpoints ...endpoint) {
	t.Helper()
	must.Eventually(t, func() error {
		sums := map[string]float64{}
		for _, e := range endpoints {
			for series, value := range e.scrape(t) {
				sums[series] += value
			}
		}
		for series, value := range want {
			if got, ok := sums[series]; !ok || got != value {
				return fmt.Errorf("%s is %v (present: %t), want %v", series, got, ok, value)
			}
		}
		return nil
	})
}
