// Command keyvault reads a secret with the Azure SDK's Key Vault client, whose
// tokens come from this library. Other clients of the SDK take the same credential.
//
// It reads the variables of [entra.AppFromEnv], needs a credential, and:
//
//	VAULT_URL    such as https://contoso.vault.azure.net
//	SECRET_NAME  a secret that the app may read, as a Key Vault Secrets User
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/security/keyvault/azsecrets"

	"github.com/entra/entra"
	"github.com/entra/entra/azcred"
	"github.com/entra/entra/clientcred"
)

func main() {
	app, err := entra.AppFromEnv()
	if err != nil {
		log.Fatal(err)
	}
	app.Logger = slog.Default() // logs a renewal that failed
	vault, err := newVaultClient(app, os.Getenv("VAULT_URL"), nil)
	if err != nil {
		log.Fatal(err)
	}
	name := os.Getenv("SECRET_NAME")
	// Use the value here, and keep it out of logs.
	if _, err := readSecret(context.Background(), vault, name); err != nil {
		log.Fatal(err)
	}
	log.Print("read the secret ", name)
}

// newVaultClient returns a client to keep and share. The vault's first reply
// names the scope and the tenant of the token, so take vaultURL from your own
// settings and never from a caller. Nil options are the SDK's defaults.
func newVaultClient(app entra.App, vaultURL string, options *azsecrets.ClientOptions) (*azsecrets.Client, error) {
	if vaultURL == "" {
		return nil, errors.New("set VAULT_URL")
	}
	tokens, err := clientcred.New(app, clientcred.Config{})
	if err != nil {
		return nil, err
	}
	return azsecrets.NewClient(vaultURL, azcred.New(tokens), options)
}

// readSecret returns the latest version of a secret. A failure to get a token
// keeps its kind, such as [entra.ErrInvalidClient]. The vault's own refusal is
// an *azcore.ResponseError.
func readSecret(ctx context.Context, vault *azsecrets.Client, name string) (string, error) {
	if name == "" {
		return "", errors.New("set SECRET_NAME")
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	const latestVersion = ""
	secret, err := vault.GetSecret(ctx, name, latestVersion, nil)
	if err != nil {
		return "", fmt.Errorf("reading the secret %q: %w", name, err)
	}
	if secret.Value == nil {
		return "", fmt.Errorf("the vault sent no value for the secret %q", name)
	}
	return *secret.Value, nil
}
