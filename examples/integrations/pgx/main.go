// Command pgx connects to Azure Database for PostgreSQL with no stored password.
// Each new connection of the pool sends the app's current access token instead.
//
// It reads the variables of [entra.AppFromEnv], needs a credential, and:
//
//	DATABASE_URL    postgres://ROLE@NAME.postgres.database.azure.com/DB?sslmode=verify-full
//	                where ROLE is the app's role in the database
//	DATABASE_SCOPE  that of Azure's public cloud if not set
package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"os"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/entra/entra"
	"github.com/entra/entra/clientcred"
)

const publicCloudScope = "https://ossrdbms-aad.database.windows.net/.default"

var errUnverifiedServer = errors.New("DATABASE_URL needs a host name and sslmode=verify-full, or a false server could read the token")

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) error {
	tokens, err := newSource()
	if err != nil {
		return err
	}
	pool, err := newPool(ctx, os.Getenv("DATABASE_URL"), tokens)
	if err != nil {
		return err
	}
	defer pool.Close()

	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	var role string
	if err := pool.QueryRow(ctx, "select current_user").Scan(&role); err != nil {
		return err
	}
	_, err = fmt.Fprintln(out, "connected as", role)
	return err
}

// newSource returns the app's own tokens. Any other Source serves as well, such
// as a managed identity.
func newSource() (entra.Source, error) {
	app, err := entra.AppFromEnv()
	if err != nil {
		return nil, err
	}
	app.Logger = slog.Default() // logs a renewal that failed
	scope := cmp.Or(os.Getenv("DATABASE_SCOPE"), publicCloudScope)
	return clientcred.New(app, clientcred.Config{Scopes: []string{scope}})
}

// newPool returns a pool that connects when it is first used. All its
// connections belong to the one identity of tokens, so never share it among users.
func newPool(ctx context.Context, databaseURL string, tokens entra.Source) (*pgxpool.Pool, error) {
	cfg, err := pgxpool.ParseConfig(databaseURL)
	if err != nil {
		return nil, fmt.Errorf("DATABASE_URL: %w", err)
	}
	if err := checkTLS(cfg.ConnConfig); err != nil {
		return nil, err
	}
	// A token in the URL would expire while the pool still opens connections.
	// The Source answers from its cache, and renews the token ahead of time.
	// The server checks it only when a connection opens.
	cfg.BeforeConnect = func(ctx context.Context, conn *pgx.ConnConfig) error {
		token, err := tokens.Token(ctx, entra.Request{})
		if err != nil {
			return fmt.Errorf("getting a token for the database: %w", err)
		}
		conn.Password = token.AccessToken
		return nil
	}
	return pgxpool.NewWithConfig(ctx, cfg)
}

// checkTLS refuses settings under which pgx could send the token to a server
// that has not proved its name. The default, sslmode=prefer, checks no
// certificate and falls back to plain text. Nor is sslmode=require enough.
func checkTLS(cfg *pgx.ConnConfig) error {
	if !verifiesServer(cfg.TLSConfig) {
		return errUnverifiedServer
	}
	for _, fallback := range cfg.Fallbacks {
		if !verifiesServer(fallback.TLSConfig) {
			return errUnverifiedServer
		}
	}
	return nil
}

func verifiesServer(cfg *tls.Config) bool { return cfg != nil && !cfg.InsecureSkipVerify }
